# For `promtool test rules`: every alert fires for a daemon in trouble, and none for a healthy one.
rule_files:
  - ../../examples/alerts.yml
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="gcd"}', values: 0x30}
      - {series: gcd_worker_deaths_total, values: 0+1x30}
      - {series: gcd_granted_bytes, values: 5x30}
      - {series: gcd_budget_bytes, values: 4x30}
      - {series: 'gcd_heap_worker_up{id="1"}', values: 0x30}
      - {series: 'gcd_heap_worker_answering{id="1"}', values: 0x30}
      - {series: 'gcd_heap_worker_up{id="2"}', values: 1x30}
      - {series: 'gcd_heap_worker_answering{id="2"}', values: 0x30}
      - {series: 'gcd_heap_live_bytes{id="2"}', values: 9x30}
      - {series: 'gcd_heap_max_bytes{id="2"}', values: 10x30}
      - {series: 'gcd_heap_stall_seconds_total{id="2"}', values: 0+6x30}
      - {series: 'gcd_heap_collector_seconds_total{id="2",generation="young"}', values: 0+27x30}
      - {series: 'gcd_heap_collector_seconds_total{id="2",generation="old"}', values: 0+27x30}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - value: 8
  - interval: 1m
    input_series:
      - {series: 'up{job="gcd"}', values: 1x30}
      - {series: gcd_worker_deaths_total, values: 3x30}
      - {series: gcd_granted_bytes, values: 4x30}
      - {series: gcd_budget_bytes, values: 4x30}
      - {series: 'gcd_heap_worker_up{id="2"}', values: 1x30}
      - {series: 'gcd_heap_worker_answering{id="2"}', values: 1x30}
      - {series: 'gcd_heap_live_bytes{id="2"}', values: 5x30}
      - {series: 'gcd_heap_max_bytes{id="2"}', values: 10x30}
      - {series: 'gcd_heap_stall_seconds_total{id="2"}', values: 7x30}
      - {series: 'gcd_heap_collector_seconds_total{id="2",generation="young"}', values: 0+9x30}
    promql_expr_test:
      - expr: count(ALERTS)
        eval_time: 25m
        exp_samples: []
