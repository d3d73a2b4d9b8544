# One group that an HPA keeps at one pod or more, and two that KEDA takes to zero.
engineGroups:
  default:
    tier: 1
    autoscaling: { kind: hpa, minReplicas: 1, maxReplicas: 4 }
  spot:
    tier: 2
    slots: 8
    autoscaling: { kind: keda, maxReplicas: 100 }
  gpu:
    pool: render
    slots: 1
    resources:
      limits: { memory: 8Gi, nvidia.com/gpu: 1 }
    autoscaling: { kind: keda, maxReplicas: 8 }
ingress:
  grpc:
    enabled: true
    host: grpc.grid.example
    tlsSecret: grid-example-tls
monitoring:
  podMonitor: true
  prometheusUrl: http://prometheus-operated.monitoring:9090
