site_name: backdate
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/settings_as_arguments.py]
            inherited_members: true
            members_order: source
            filters: ["!^_", "!^(traits|treatment_ways)$"]
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true

exclude_docs: "*.py"

nav:
  - index.md
  - Tutorials:
      - tutorials/customer-campaign.md
      - tutorials/feature-adoption.md
      - tutorials/geo-test.md
      - tutorials/quarterly-review.md
      - tutorials/scheduled-job.md
  - How to:
      - how-to/choose-a-method.md
      - how-to/campaigns.md
      - how-to/outcomes.md
      - how-to/checks.md
      - how-to/doses.md
      - how-to/weekly-looks.md
      - how-to/planning.md
      - how-to/databricks.md
      - how-to/dashboard.md
      - how-to/operations.md
      - how-to/scale.md
      - how-to/other-tools.md
      - upgrading.md
  - Reference:
      - reference/api.md
      - reference/settings.md
      - reference/input.md
      - reference/launches.md
      - reference/readout.md
      - reference/findings.md
      - reference/onsets.md
      - reference/tables.md
      - reference/method.md
      - reference/regression.md
      - reference/auto.md
      - When outcomes decide the onsets: reference/sequential.md
      - reference/constants.md
      - reference/estimators.md
      - reference/intervals.md
      - architecture.md
  - Evidence:
      - evidence/coverage.md
      - evidence/performance.md
      - evidence/replication.md
      - evidence/simulation.md
