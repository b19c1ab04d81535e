//! Finds cycles in a directed graph.

/// Cycles that share no node. `edges[n]` are the nodes that `n` points to. It takes linear time and
/// no stack, whatever a region claims.
pub(super) fn cycles(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    #[derive(Clone, Copy, PartialEq)]
    enum Mark {
        New,
        OnPath(usize),
        Done,
    }
    let (mut marks, mut found) = (vec![Mark::New; edges.len()], Vec::new());
    for start in 0..edges.len() {
        let mut path = Vec::new();
        let mut next = Some(start);
        loop {
            match next.map(|node| (node, marks[node])) {
                Some((node, Mark::New)) => {
                    marks[node] = Mark::OnPath(path.len());
                    path.push((node, edges[node].iter()));
                }
                Some((_, Mark::OnPath(depth))) => {
                    let cycle: Vec<usize> = path.drain(depth..).map(|(node, _)| node).collect();
                    cycle.iter().for_each(|node| marks[*node] = Mark::Done);
                    found.push(cycle);
                }
                Some((_, Mark::Done)) => {}
                None => path.pop().into_iter().for_each(|(node, _)| marks[node] = Mark::Done),
            }
            let Some((_, untried)) = path.last_mut() else { break };
            next = untried.next().copied();
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::cycles;

    #[test]
    fn finds_each_cycle_and_leaves_out_those_who_only_wait_for_one() {
        let edges = [vec![1], vec![6, 2], vec![3], vec![1], vec![5], vec![4], vec![]];
        assert_eq!(cycles(&edges), [vec![1, 2, 3], vec![4, 5]]);
    }

    #[test]
    fn chains_and_diamonds_are_no_cycles() {
        assert_eq!(cycles(&[vec![1, 2], vec![3], vec![3], vec![]]).len(), 0);
        let chain: Vec<Vec<usize>> = (1..100_000).map(|next| vec![next]).chain([vec![]]).collect();
        assert_eq!(cycles(&chain).len(), 0);
    }
}
