# The settings of `dvc repro`, which docs/training.md describes. These make a small model in three
# minutes; models/default.yaml holds those of the bundled one.

simulate:
  events: 1500
  lines: 500
  seed: 0

labelled:
  folder: examples/labelled  # holds labels.csv, and the records that it lists

train:
  start: ""  # empty for a new model; `bundled`, `champion` or a .fcps file to fine-tune that
  seed: 0
  epochs: 20

gates:
  loss_to_baseline: 0.05  # on so few test events, a smaller gap is chance

theft: {}  # changes to the theft settings that the parameter set carries
