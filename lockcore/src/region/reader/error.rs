//! Why a file cannot be read as a region.

use crate::region::layout::VERSION;
use std::os::unix::fs::FileTypeExt;
use std::{fmt, fs, io};

/// Why a file cannot be read as a region.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The system refused.
    Io(io::Error),
    /// It is not a regular file, but what this says.
    NotAFile(&'static str),
    /// It has this many bytes, too few for a header.
    TooShort(u64),
    /// It does not start as a region does.
    Foreign,
    /// It has this format version, which is newer than the reader's.
    Newer(u32),
    /// It starts as a region, but has the fault that this says.
    Damaged(&'static str),
}

impl Error {
    pub(super) fn unless_regular(metadata: &fs::Metadata) -> Result<(), Self> {
        Err(Self::NotAFile(match metadata.file_type() {
            kind if kind.is_file() => return Ok(()),
            kind if kind.is_dir() => "a directory",
            kind if kind.is_symlink() => "a symbolic link",
            kind if kind.is_fifo() => "a FIFO",
            _ => "a socket or a device",
        }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => error.fmt(f),
            Self::NotAFile(what) => write!(f, "it is {what}, not a region file"),
            Self::TooShort(size) => write!(f, "it has {size} bytes, too few for a region"),
            Self::Foreign => f.write_str("it was not written by lockcore"),
            Self::Newer(version) => {
                write!(f, "it has format version {version}, and this reader knows up to {VERSION}")
            }
            Self::Damaged(fault) => write!(f, "it is damaged: {fault}"),
        }
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}
