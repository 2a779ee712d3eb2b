# The wheel, a weekly job, the notebooks and a dashboard. docs/how-to/databricks.md explains each.
bundle:
  name: backdate
  databricks_cli_version: ">= 0.283.0"

include:
  - jobs/measure.yml
  - jobs/dashboard.yml
  - jobs/compute/serverless.yml # or jobs/compute/cluster.yml for a job cluster

variables:
  catalog:
    description: An existing catalog for the results.
    default: main
  schema:
    description: The schema for the tables and views. The job creates it if it is missing.
    default: backdate
  study:
    description: Study files or folders, with commas between them. Relative paths start at this folder.
    default: conf/example.yml
  schedule:
    description: When the job runs, as a Quartz expression in UTC.
    default: "0 0 6 ? * MON"
  keep:
    description: How many runs of each study the job keeps. Blank keeps them all.
    default: ""
  owner:
    description: The user or service principal whose folder holds the deployment. Write it in for `prod`.
  team:
    description: The group that may manage the `prod` deployment, its job and its dashboard. Write it in for `prod`.
  warehouse_id:
    description: The SQL warehouse that runs the dashboard's queries.
    lookup:
      warehouse: Serverless Starter Warehouse

artifacts:
  wheel:
    type: whl
    path: .
    build: python -m build --wheel
    dynamic_version: true # else compute may keep a cached wheel of the same version

sync:
  # Only patterns of this form match at the top alone. `tests` would drop conf/tests too, and so would `/tests`.
  exclude: ["tests/**/*.*", "benchmarks/**/*.*", "docs/**/*.*"]

presets:
  source_linked_deployment: false # the job reads its studies from the uploaded files

targets:
  dev:
    mode: development # prefixes the names and pauses the schedule
    default: true
    variables:
      schema: backdate_dev_${workspace.current_user.short_name}
      owner: ${workspace.current_user.userName}
      team: "" # nobody else manages your own deployment
  prod: # deploy it as `owner`: the job runs as its first deployer, and only that one can update it
    mode: production
    permissions:
      - group_name: ${var.team} # not `admins`, whose rights cannot be set
        level: CAN_MANAGE
    workspace:
      # One place whoever deploys, or each deployer would start a schedule of their own.
      root_path: /Workspace/Users/${var.owner}/.bundle/${bundle.name}/${bundle.target}
