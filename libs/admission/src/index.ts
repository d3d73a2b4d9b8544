/** Checks what arrives over gRPC, which any client may have made, and puts it into the scheduling library's terms. */
export * from './engines.ts';
export * from './files.ts';
export * from './gatings.ts';
export * from './libraries.ts';
export * from './pool-settings.ts';
export * from './scheduling-terms.ts';
export * from './sessions.ts';
export * from './tasks.ts';
