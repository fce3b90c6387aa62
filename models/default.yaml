# The params.yaml of the bundled model, which `make model` rebuilds from simulation alone.

simulate:
  events: 7500
  lines: 4000
  seed: 1

labelled:
  folder: labelled  # empty

train:
  seed: 0
  epochs: 20
  teachers: 2

gates: {}

theft: {}
