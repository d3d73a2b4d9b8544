/** What the manager and the broker have in common as NestJS services. */
export * from './access/authenticator.ts';
export * from './access/rate-limit.ts';
export * from './end-stream.ts';
export * from './errors.ts';
export * from './grpc-controller.ts';
export * from './service.ts';
export * from './stores.ts';
