/** A file that a command has given. */
export interface OutputFile {
  /** The index of its task. */
  task: number;
  /** Within the task's folder, with slashes. */
  path: string;
  bytes: number;
  /** The SHA-256 of its bytes, in lower-case hex. */
  hash: string;
  executable: boolean;
}

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power] as string}`;
}

export function filesText({ files, bytes }: { files: number; bytes: number }): string {
  return `${files.toLocaleString('en-US')} file${files === 1 ? '' : 's'} (${formatBytes(bytes)})`;
}
