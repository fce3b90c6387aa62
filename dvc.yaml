# Every output can be made again from params.yaml, so none is copied into DVC's cache.
# A stage lists all the code that it imports; tests/training/test_stage_dependencies.py checks that.

vars:
  - examples: --simulated runs/simulated.parquet --labelled runs/labelled.parquet

stages:
  simulate:
    cmd: >-
      faultcause simulate --events ${simulate.events} --lines ${simulate.lines}
      --long-line-share 0.12 --seed ${simulate.seed} -o runs/events
    deps:
      - cli
      - datasets
      - models/__init__.py
      - models/cause.py
      - models/settings.py
      - pipeline/__init__.py
      - pipeline/channels
      - pipeline/core
      - pipeline/dsp
      - pipeline/formats
    outs:
      - runs/events: {cache: false}

  features:
    cmd: faultcause features runs/events -o runs/simulated.parquet
    deps:
      - cli
      - datasets
      - models/__init__.py
      - models/cause.py
      - models/settings.py
      - pipeline
      - runs/events
    outs:
      - runs/simulated.parquet: {cache: false}

  labelled:
    cmd: faultcause features "${labelled.folder}/labels.csv" -o runs/labelled.parquet
    deps:
      - cli
      - datasets
      - models/__init__.py
      - models/cause.py
      - models/settings.py
      - pipeline
      - ${labelled.folder}
    outs:
      - runs/labelled.parquet: {cache: false}

  train:
    cmd: faultcause train ${examples} --params params.yaml -o runs/network.pt
    deps:
      - cli
      - datasets
      - models
      - pipeline
      - training
      - runs/labelled.parquet
      - runs/simulated.parquet
    params:
      - train
    outs:
      - runs/network.pt: {cache: false}

  evaluate:
    cmd: faultcause evaluate runs/network.pt ${examples} -o runs/evaluation
    deps:
      - cli
      - datasets
      - models
      - pipeline
      - training
      - runs/network.pt
      - runs/labelled.parquet
      - runs/simulated.parquet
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
      - cli
      - datasets
      - models
      - pipeline
      - training
      - runs/evaluation/metrics.json
      - runs/network.pt
      - runs/labelled.parquet
      - runs/simulated.parquet
    params:
      - gates
      - theft
    outs:
      - runs/model.fcps: {cache: false}
