# The study that a first deploy runs: a made-up campaign that lifted 60 stores' sales by 6%.
# To measure your own launch, copy a file from templates/. docs/reference/settings.md lists every key.

name: example # groups the runs on the dashboard; the default is the file's name

# A file beside this one: `backdate.example_campaign()`, rounded, with a column for each week.
# Your own would more likely be catalog.schema.table, with a row for each unit and period.
data: example.csv

unit: store
time: week
outcome: sales
onset_column: launched # each store's first treated week, blank if it never got the campaign
estimator: auto # picks the estimate and the interval for the panel's shape
segment_by: [region] # an effect and an interval for each region too
