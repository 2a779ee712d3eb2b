# The scheduled job. Its compute comes from the file in compute/ that databricks.yml includes.
resources:
  jobs:
    measure:
      name: backdate
      description: Estimates each study's effect, stores the run, refreshes the dashboard's views and prunes.
      max_concurrent_runs: 1
      queue:
        enabled: true
      timeout_seconds: 14400
      schedule:
        quartz_cron_expression: ${var.schedule}
        timezone_id: UTC
      parameters:
        - name: study
          default: ${var.study}
        - name: as_of # blank uses all the data
          default: ""
        - name: keep # blank keeps every run
          default: ${var.keep}
      tasks:
        - task_key: studies
          max_retries: 1 # safe: a retry has the same run ids, so it replaces what the first try stored
          min_retry_interval_millis: 300000
          python_wheel_task:
            package_name: backdate
            entry_point: backdate-job
            parameters:
              - --root=${workspace.file_path}
              - --study={{job.parameters.study}}
              - --as-of={{job.parameters.as_of}}
              - --keep={{job.parameters.keep}}
              - --run-date={{job.start_time.iso_date}}
              - --output=${var.catalog}.${var.schema}
              - --experiment=/Users/${var.owner}/backdate-${bundle.target}
