/**
 * `BlobService` with codecs that spare its bytes. The generated ones copy them three times to send and once to receive.
 * These copy them once to send, and what they receive is a view of the message. A response's bytes are freed once it is written.
 */
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { free } from './buffers.ts';
import {
  BlobContent,
  BlobServiceService,
  type GetBlobResponse,
  type GetBlobsResponse,
  type PutBlobRequest,
  type PutBlobsRequest,
} from './generated/gridloom/v1/blob.ts';

/** Each of these messages has its bytes in this field. */
const BYTES_FIELD = 1;
const NO_BYTES = Buffer.alloc(0);

const writer = new BinaryWriter();

function framed(...parts: Uint8Array[]): Uint8Array[] {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return [writer.tag(BYTES_FIELD, WireType.LengthDelimited).uint32(length).finish(), ...parts];
}

/** Each occurrence of the field, and the message without them. */
function split(message: Buffer): { fields: Buffer[]; others: Buffer } {
  const [fields, others]: [Buffer[], Buffer[]] = [[], []];
  for (const reader = new BinaryReader(message); reader.pos < reader.len;) {
    const start = reader.pos;
    const [field, type] = reader.tag();
    if (field === BYTES_FIELD && type === WireType.LengthDelimited) {
      const { length } = reader.bytes();
      fields.push(message.subarray(reader.pos - length, reader.pos));
    } else {
      reader.skip(type, field);
      others.push(message.subarray(start, reader.pos));
    }
  }
  return { fields, others: Buffer.concat(others) };
}

/** A `GetBlobResponse` has the first two fields of a `BlobContent`. */
function contentParts({ data, totalBytes, error = '' }: GetBlobResponse & Partial<BlobContent>): Uint8Array[] {
  return [...framed(data), BlobContent.encode({ data: NO_BYTES, totalBytes, error }, writer).finish()];
}

function contentIn(message: Buffer): BlobContent {
  const { fields, others } = split(message);
  return { ...BlobContent.decode(others), data: fields.at(-1) ?? NO_BYTES };
}

let scratch = NO_BYTES;

/** It is good only until the next one. gRPC's server copies a response at once, to put its length before it. */
function response(parts: Uint8Array[], contents: GetBlobResponse[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length > scratch.length) scratch = Buffer.allocUnsafeSlow(length + (length >> 2));
  let at = 0;
  for (const part of parts) {
    scratch.set(part, at);
    at += part.length;
  }
  for (const { data } of contents) free(data);
  return scratch.subarray(0, length);
}

export const BLOB_SERVICE = {
  ...BlobServiceService,
  putBlob: {
    ...BlobServiceService.putBlob,
    requestSerialize: ({ data }: PutBlobRequest): Buffer => Buffer.concat(framed(data)),
    requestDeserialize: (message: Buffer): PutBlobRequest => ({ data: split(message).fields.at(-1) ?? NO_BYTES }),
  },
  putBlobs: {
    ...BlobServiceService.putBlobs,
    requestSerialize: ({ blobs }: PutBlobsRequest): Buffer => Buffer.concat(blobs.flatMap((data) => framed(data))),
    requestDeserialize: (message: Buffer): PutBlobsRequest => ({ blobs: split(message).fields }),
  },
  getBlob: {
    ...BlobServiceService.getBlob,
    responseSerialize: (piece: GetBlobResponse): Buffer => response(contentParts(piece), [piece]),
    responseDeserialize: (message: Buffer): GetBlobResponse => contentIn(message),
  },
  getBlobs: {
    ...BlobServiceService.getBlobs,
    responseSerialize: ({ blobs }: GetBlobsResponse): Buffer =>
      response(
        blobs.flatMap((blob) => framed(...contentParts(blob))),
        blobs,
      ),
    responseDeserialize: (message: Buffer): GetBlobsResponse => ({ blobs: split(message).fields.map(contentIn) }),
  },
};
