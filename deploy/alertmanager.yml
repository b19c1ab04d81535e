route:
  receiver: default
  group_by: [alertname, app]
  group_wait: 10s
  group_interval: 1m

# A deadlock also makes its locks hot and long held. One page is enough.
inhibit_rules:
  - source_matchers: ['alertname="LockDeadlock"']
    target_matchers: ['alertname=~"LockHot|LockHeldTooLong|LockSlowWaits"']
    equal: [instance, app]

# Add email_configs, slack_configs or the like. Until then, alerts show only in Alertmanager itself.
receivers:
  - name: default
