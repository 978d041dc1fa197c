# Prometheus alerts for `gcd serve --metrics`. Name this file under rule_files, and scrape the daemon as the job gcd.
groups:
  - name: gcd
    rules:
      - alert: GcdDaemonDown
        expr: up{job="gcd"} == 0
        for: 2m
        annotations:
          summary: No heap can open, and nothing keeps the budget.
      - alert: GcdWorkerDead
        expr: gcd_heap_worker_up == 0
        annotations:
          summary: "{{ $labels.name }} is no longer collected; restart it."
      # A program may exit between two scrapes once its worker has died.
      - alert: GcdWorkersDied
        expr: increase(gcd_worker_deaths_total[15m]) > 0
        annotations:
          summary: A worker died; the daemon's log has its last words.
      - alert: GcdWorkerSilent
        expr: gcd_heap_worker_answering == 0 and gcd_heap_worker_up == 1
        for: 2m
        annotations:
          summary: "The worker of {{ $labels.name }} is stopped or starved."
      - alert: GcdOverBudget
        expr: gcd_granted_bytes > gcd_budget_bytes
        for: 5m
        annotations:
          summary: The heaps need more than the budget.
      - alert: GcdHeapNearlyFull
        expr: gcd_heap_live_bytes / gcd_heap_max_bytes > 0.8
        for: 10m
        annotations:
          summary: "{{ $labels.name }} has a leak, or needs a larger max."
      - alert: GcdHeapStalling
        expr: rate(gcd_heap_stall_seconds_total[5m]) > 0.01
        for: 5m
        annotations:
          summary: "{{ $labels.name }} waits for room over 1% of the time."
      - alert: GcdCollectorBusy
        expr: sum without (generation) (rate(gcd_heap_collector_seconds_total[5m])) > 0.8
        for: 10m
        annotations:
          summary: "The collector of {{ $labels.name }} hardly rests; give it more memory."
