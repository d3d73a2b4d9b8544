import { randomUUID } from 'node:crypto';
import {
  AttemptEnd,
  ENGINE_FEATURES,
  EngineServiceService,
  HEARTBEAT_MS,
  Hello,
  packAttempts,
  Report,
  unpackAttempts,
} from '@gridloom/proto';
import { dial } from '@gridloom/rpc';

const SILENCE_MS = 10_000;

const same = (a, b) => a.sessionId === b.sessionId && a.index === b.index && a.attempt === b.attempt;

/** An engine's stream, whose tasks end only when a test says so. It comes back by itself after a failover. */
export class PuppetEngine {
  /** The attempts that it runs. One that it was asked to stop has `stopping`. */
  running = [];
  welcomes = 0;
  /** How many assignments and stops it has had. */
  orders = 0;
  #instance = randomUUID();
  #unacknowledged = [];
  #calls = new Map();
  #numbers = 0;
  #connections = 0;
  #welcomed = false;
  #leaving;

  constructor({ address, token, name, pool, slots, onStart }) {
    Object.assign(this, { name, pool, slots, onStart });
    this.line = dial(address, { addresses: [address], token, instance: this.#instance });
    this.heartbeat = setInterval(() => this.#welcomed && this.stream.write({}), HEARTBEAT_MS);
    this.#connect();
  }

  /** `ends` are attempts with their `outcome`, all of one session. */
  end(ends) {
    this.running = this.running.filter((attempt) => !ends.some((end) => same(end, attempt)));
    this.#report(ends[0].sessionId, { ends: ends.map((end) => AttemptEnd.create({ ...end, durationMs: 1000 })) });
  }

  /** Resolves with the reply, which comes when all that this engine has said is committed, and its orders have arrived. */
  call({ sessionId = 'none', ...note } = {}) {
    const call = ++this.#numbers;
    this.#report(sessionId, { notes: [{ ...note, call }] });
    return new Promise((resolve) => this.#calls.set(call, resolve));
  }

  async leave() {
    clearInterval(this.heartbeat);
    await new Promise((resolve) => {
      this.#leaving = resolve;
      if (this.stream) this.stream.end();
      else resolve();
    });
    this.line.client.close();
  }

  #report(sessionId, news) {
    const report = Report.create({ number: ++this.#numbers, sessions: [{ sessionId, ...news }] });
    this.#unacknowledged.push(report);
    if (this.#welcomed) this.stream.write({ report });
  }

  #connect() {
    if (this.#leaving) return;
    const { path, requestSerialize, responseDeserialize } = EngineServiceService.work;
    this.stream = this.line.client.makeBidiStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      this.line.metadata,
    );
    this.stream.on('error', () => undefined).on('data', (response) => this.#receive(response));
    const { stream } = this;
    // As a real engine does, it gives up on a stream on which it hears nothing.
    const silence = setTimeout(() => stream.cancel(), SILENCE_MS);
    stream.on('data', () => silence.refresh());
    stream.on('status', () => {
      clearTimeout(silence);
      [this.stream, this.#welcomed] = [undefined, false];
      if (this.#leaving) this.#leaving();
      else setTimeout(() => this.#connect(), 20);
    });
    const ended = this.#unacknowledged.flatMap(({ sessions: [{ sessionId, ends }] }) =>
      ends.map((end) => ({ ...end, sessionId })),
    );
    const { name, pool, slots } = this;
    const held = packAttempts([...this.running, ...ended]);
    const connection = ++this.#connections;
    this.stream.write({
      hello: Hello.create({ instance: this.#instance, connection, name, pool, slots, held, features: ENGINE_FEATURES }),
    });
  }

  #receive({ welcome, orders }) {
    if (welcome) {
      this.#welcomed = true;
      this.welcomes++;
      for (const report of this.#unacknowledged) this.stream.write({ report });
    }
    if (!orders) return;
    this.#unacknowledged = this.#unacknowledged.filter(({ number }) => number > orders.acknowledged);
    for (const { sessionId, tasks } of orders.assignments) {
      for (const { index, attempt } of tasks) {
        this.running.push({ sessionId, index, attempt, engine: this.name });
        this.orders++;
        this.onStart(this.running.at(-1));
      }
    }
    for (const stop of unpackAttempts(orders.stops)) {
      this.orders++;
      for (const attempt of this.running) attempt.stopping ||= same(attempt, stop);
    }
    for (const reply of orders.replies) this.#calls.get(reply.call)?.(reply);
  }
}
