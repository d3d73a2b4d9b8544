# yaml-language-server: $schema=../schemas/session.json
name: nightly
priority: 5
options:
  maxRetries: 2
  taskMaxTime: 10m
require:
  - { cel: engine.memoryMb >= 256 }
prefer:
  - { property: zone, op: equal, value: a, score: 3 }
tasks:
  - name: greet
    run: echo "hello from $GRIDLOOM_ENGINE"
  - name: frame
    run: echo "frame $GRIDLOOM_REPEAT_INDEX"
    repeat: 10
    resources: { memory: 64MiB }
