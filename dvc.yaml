# Every output can be made again from params.yaml, so none is copied into DVC's cache.

vars:
  - examples: --simulated runs/simulated.parquet --labelled runs/labelled.parquet

stages:
  simulate:
    cmd: >-
      faultcause simulate --events ${simulate.events} --lines ${simulate.lines}
      --seed ${simulate.seed} -o runs/events
    deps:
      - datasets/events.py
      - datasets/scenarios
      - datasets/settings.py
      - datasets/emt
      - datasets/store.py
    outs:
      - runs/events: {cache: false}

  features:
    cmd: faultcause features runs/events -o runs/simulated.parquet
    deps:
      - datasets/samples.py
      - datasets/augmentations.py
      - pipeline
      - runs/events
    outs:
      - runs/simulated.parquet: {cache: false}

  labelled:
    cmd: faultcause features "${labelled.folder}/labels.csv" -o runs/labelled.parquet
    deps:
      - ${labelled.folder}
      - datasets/samples.py
      - datasets/labelled.py
      - pipeline
    outs:
      - runs/labelled.parquet: {cache: false}

  train:
    cmd: faultcause train ${examples} --params params.yaml -o runs/network.pt
    deps:
      - datasets/splits.py
      - models/network.py
      - runs/labelled.parquet
      - runs/simulated.parquet
      - training/calibrate.py
      - training/fit.py
      - training/learn.py
      - training/pools.py
      - training/settings.py
    params:
      - train
    outs:
      - runs/network.pt: {cache: false}

  evaluate:
    cmd: faultcause evaluate runs/network.pt ${examples} -o runs/evaluation
    deps:
      - runs/labelled.parquet
      - runs/network.pt
      - runs/simulated.parquet
      - training/baselines.py
      - training/evaluation.py
      - training/metrics.py
    metrics:
      - runs/evaluation/metrics.json: {cache: false}
    plots:
      - runs/evaluation/confusion.png: {cache: false}
      - runs/evaluation/reliability.png: {cache: false}

  export:
    cmd: >-
      faultcause export runs/network.pt ${examples} --evaluation runs/evaluation
      --params params.yaml -o runs/model.fcps
    deps:
      - models/theft/settings.py
      - runs/evaluation/metrics.json
      - runs/network.pt
      - training/export.py
      - training/gates.py
    params:
      - gates
      - theft
    outs:
      - runs/model.fcps: {cache: false}
