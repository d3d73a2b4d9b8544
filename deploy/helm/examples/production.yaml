# Outside stores, mutual TLS, single sign-on, and dedicated nodes before spot ones.
image: { repository: registry.example/gridloom, tag: 0.1.0 }
auth:
  existingSecret: gridloom-tokens
  oidc: { issuer: 'https://login.example', audience: gridloom, userClaim: email, defaultRole: viewer }
tls: { existingSecret: gridloom-tls, clientSecret: gridloom-engine-tls, serverName: grid.example }
trustedCaSecret: company-ca
postgres: { existingSecret: gridloom-postgres }
redis: { existingSecret: gridloom-redis }
blobs: { url: 'https://objects.example/gridloom', region: eu-west-1, existingSecret: gridloom-blobs }
broker: { replicas: 3, serviceType: LoadBalancer, publicAddress: 'grid.example:7702' }

engineGroups:
  default: null
  dedicated:
    replicas: 20
    slots: 16
    tier: 1
    properties: { type: blade }
    graceSeconds: 600
    resources:
      limits: { cpu: '16', memory: 64Gi }
    nodeSelector: { node.example/pool: grid }
  spot:
    replicas: 50
    slots: 8
    tier: 2
    properties: { spot: true }
    graceSeconds: 20
    resources:
      limits: { cpu: '8', memory: 16Gi }
    tolerations: [{ key: spot, operator: Exists, effect: NoSchedule }]

pools:
  default:
    rescheduler: { average: { enabled: true } }

ingress:
  rest:
    enabled: true
    host: grid.example
    tlsSecret: grid-example-tls
networkPolicy:
  monitoring: [{ namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } } }]
monitoring: { podMonitor: true, rules: true, dashboard: true }
tracing: { endpoint: 'http://collector.monitoring:4318' }
