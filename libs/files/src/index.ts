/** A command's files on a disk: finding them, storing them in the grid, and bringing them back. Clients and engines share it. */
export * from './find.ts';
export * from './input-files.ts';
export * from './list-outputs.ts';
export * from './output-folder.ts';
export * from './upload.ts';
export * from './write.ts';
