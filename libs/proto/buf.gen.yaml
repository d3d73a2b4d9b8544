version: v2
clean: true
plugins:
  - local: protoc-gen-ts_proto
    out: src/generated
    strategy: all
    opt:
      - env=node
      - outputServices=grpc-js
      - esModuleInterop=true
      - importSuffix=.ts
      - removeEnumPrefix=true
      - unrecognizedEnum=false
      - useExactTypes=false
      - exportCommonSymbols=false
