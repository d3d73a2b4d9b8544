/** How a payload or a command is kept: as a kind and some bytes. */
import { blobOf, Command, type Payload } from '@gridloom/proto';
import { EnumColumn } from './columns.ts';
import { DataKind } from './generated/enums.ts';

export interface DataColumns {
  kind: DataKind;
  /** As `dataText` selects it. */
  data: string;
}

/** Selects a row's bytes as text, which is far quicker to receive than hex. */
export function dataText(table: string): string {
  return `CASE WHEN ${table}.kind IN ('raw', 'cbor') THEN encode(${table}.data, 'base64') ELSE convert_from(${table}.data, 'UTF8') END`;
}

export const DATA_KINDS = new EnumColumn('data_kind', Object.values(DataKind));

export function kindOf(payload: Payload | undefined): DataKind {
  if (payload?.json !== undefined) return 'json';
  if (payload?.raw !== undefined) return 'raw';
  if (payload?.jsonBlob !== undefined) return 'json_blob';
  if (payload?.cbor !== undefined) return 'cbor';
  if (payload?.cborBlob !== undefined) return 'cbor_blob';
  return payload?.rawBlob === undefined ? 'none' : 'raw_blob';
}

export function dataOf(payload: Payload | undefined): string | Buffer {
  return payload?.json ?? payload?.raw ?? payload?.cbor ?? blobOf(payload) ?? '';
}

export function commandData(command: Command): string {
  return JSON.stringify(Command.toJSON(command));
}

export function payloadFrom({ kind, data }: DataColumns): Payload | undefined {
  switch (kind) {
    case 'json':
      return { json: data };
    case 'raw':
      return { raw: Buffer.from(data, 'base64') };
    case 'json_blob':
      return { jsonBlob: data };
    case 'raw_blob':
      return { rawBlob: data };
    case 'cbor':
      return { cbor: Buffer.from(data, 'base64') };
    case 'cbor_blob':
      return { cborBlob: data };
    case 'none':
    case 'command':
    case 'barrier':
      return undefined;
  }
}

export function commandFrom({ kind, data }: DataColumns): Command | undefined {
  return kind === 'command' ? Command.fromJSON(JSON.parse(data)) : undefined;
}
