/** Optional OpenTelemetry traces. There is a span for each batch, and never one for each task. */
export interface Traces {
  /** Records work that has just ended. `parent` is a W3C `traceparent`. */
  record(name: string, startedMs: number, attributes: Record<string, string | number>, parent?: string): void;
  close(): Promise<void>;
}

/** The libraries are loaded only if the standard variables name a collector. */
export async function openTraces(): Promise<Traces | undefined> {
  const { OTEL_EXPORTER_OTLP_ENDPOINT, OTEL_EXPORTER_OTLP_TRACES_ENDPOINT, OTEL_SERVICE_NAME } = process.env;
  if (!OTEL_EXPORTER_OTLP_ENDPOINT && !OTEL_EXPORTER_OTLP_TRACES_ENDPOINT) return undefined;
  const [api, core, sdk, resources, { OTLPTraceExporter }] = await Promise.all([
    import('@opentelemetry/api'),
    import('@opentelemetry/core'),
    import('@opentelemetry/sdk-trace-base'),
    import('@opentelemetry/resources'),
    import('@opentelemetry/exporter-trace-otlp-http'),
  ]);
  const provider = new sdk.BasicTracerProvider({
    resource: resources.resourceFromAttributes({ 'service.name': OTEL_SERVICE_NAME || 'gridloom-broker' }),
    spanProcessors: [new sdk.BatchSpanProcessor(new OTLPTraceExporter())],
  });
  const tracer = provider.getTracer('gridloom');
  const propagator = new core.W3CTraceContextPropagator();
  return {
    record(name, startedMs, attributes, traceparent) {
      const context = propagator.extract(api.ROOT_CONTEXT, { traceparent }, api.defaultTextMapGetter);
      tracer.startSpan(name, { startTime: Date.now() - (performance.now() - startedMs), attributes }, context).end();
    },
    close: () => provider.shutdown().catch(() => undefined),
  };
}
