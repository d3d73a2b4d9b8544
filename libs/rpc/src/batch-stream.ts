import type { ClientDuplexStream } from '@grpc/grpc-js';
import { GridloomError } from '@gridloom/errors';
import type { SubmitBatchesRequest, SubmitBatchesResponse } from '@gridloom/proto';
import { SESSION_SERVICE as Sessions } from '@gridloom/proto';
import type { Line } from './channel.ts';

/** An idle stream is kept this long. */
const LINGER_MS = 500;

type Call = ClientDuplexStream<SubmitBatchesRequest, SubmitBatchesResponse>;

/** Sends batches one after another on one stream, since setting up a call is a quarter of a lone task's round trip. */
export class BatchStream {
  private call: Call | undefined;
  private settle: ((outcome: SubmitBatchesResponse | Error) => void) | undefined;
  /** The deadline of the batch that is out, or else the end of the lingering. */
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly line: Line) {}

  get busy(): boolean {
    return this.settle !== undefined;
  }

  send(request: SubmitBatchesRequest, stop: AbortSignal, deadlineMs: number): Promise<SubmitBatchesResponse> {
    const call = (this.call ??= this.open());
    const cancel = (): void => call.cancel();
    stop.addEventListener('abort', cancel);
    clearTimeout(this.timer);
    this.timer = setTimeout(cancel, deadlineMs);
    return new Promise((resolve, reject) => {
      this.settle = (outcome) => {
        this.settle = undefined;
        stop.removeEventListener('abort', cancel);
        clearTimeout(this.timer);
        this.timer = setTimeout(() => this.rest(), this.closed ? 0 : LINGER_MS).unref();
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      call.write(request);
    });
  }

  /** A batch that is out still gets its answer. */
  close(): void {
    this.closed = true;
    if (!this.busy) this.rest();
  }

  private rest(): void {
    const { call } = this;
    this.call = undefined;
    call?.cancel();
  }

  private open(): Call {
    const { client, metadata, address } = this.line;
    const { path, requestSerialize, responseDeserialize } = Sessions.submitBatches;
    const call: Call = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata);
    const fail = (error: Error): void => {
      if (this.call !== call) return;
      this.call = undefined;
      this.settle?.(error);
    };
    return call
      .on('data', (response: SubmitBatchesResponse) => this.call === call && this.settle?.(response))
      .on('error', fail)
      .on('status', () => fail(new GridloomError('unreachable', `${address} ended the stream with no answer`)));
  }
}
