/** Turns a simulation file into what the simulator takes, by the same steps that a broker takes with real input. */
import { dirname, resolve } from 'node:path';
import type { z } from 'zod';
import {
  checkSessionSpec,
  checkTasks,
  effectiveProperties,
  poolSettingsFrom,
  sessionSpecFrom,
  shapeFrom,
} from '@gridloom/admission';
import { invalid, messageOf } from '@gridloom/errors';
import * as formats from '@gridloom/formats';
import { Runtime, TaskSpec } from '@gridloom/proto';
import { logNormal, type Scenario, seededRandom, type TaskGroup } from '@gridloom/simulation';
import { readInput } from '../files.ts';

type File = formats.SimulationFile;
type Variant = File['compare'][number];

function within<Value>(field: string, make: () => Value): Value {
  try {
    return make();
  } catch (error) {
    throw invalid(`${field}${messageOf(error)}`);
  }
}

export class Scenarios {
  constructor(
    private readonly file: File,
    private readonly path: string,
    private readonly seed: number,
  ) {}

  async of(variant: Variant): Promise<Scenario> {
    const { settings, schemes, overheads, sessions } = this.file;
    const merged = formats.mergePatch(settings, variant.settings);
    return {
      settings: within(`${this.path}: settings of "${variant.name}": `, () =>
        poolSettingsFrom(merged, new Map(Object.entries(schemes))),
      ),
      overheads: {
        messageMs: formats.parseDuration(overheads.message),
        commitMs: formats.parseDuration(overheads.commit),
        hostStartMs: formats.parseDuration(overheads.hostStart),
      },
      engines: await this.engines(variant.engines ?? this.file.engines),
      sessions: await Promise.all(sessions.map((session, at) => this.session(session, at, variant))),
    };
  }

  private async readRecorded<Value>(path: string, schema: z.ZodType<Value>): Promise<Value> {
    const { name, bytes } = await readInput(resolve(dirname(this.path), path));
    const text = formats.decodeText(bytes, name);
    return within(`${name}: `, () => formats.check(schema, JSON.parse(text), 'it'));
  }

  private async engines(entries: File['engines']): Promise<Scenario['engines']> {
    const engines = new Map<string, Scenario['engines'][number]>();
    for (const [at, entry] of entries.entries()) {
      const { recorded, count, speed, failureRate, joinsAt, leavesAt } = entry;
      const described = [{ name: entry.name ?? `engine${at + 1}`, slots: 1, properties: {} }];
      const joinsMs = formats.parseDuration(joinsAt);
      const leavesMs = leavesAt === undefined ? undefined : formats.parseDuration(leavesAt);
      if (leavesMs !== undefined && leavesMs <= joinsMs)
        throw invalid(`${this.path}: engines[${at}].leavesAt: must be after joinsAt`);

      for (const model of recorded === undefined
        ? described
        : (await this.readRecorded(recorded, formats.recordedEngines)).items) {
        for (let copy = 1; copy <= count; copy++) {
          const name = count === 1 ? model.name : `${model.name}-${copy}`;
          if (engines.has(name))
            throw invalid(`${this.path}: engines[${at}]: there is already an engine named "${name}"`);
          const slots = entry.slots ?? model.slots;
          const properties = effectiveProperties({
            name,
            slots,
            properties: model.properties,
            customProperties: entry.properties,
          });
          engines.set(name, { name, slots, properties, speed, failureRate, joinsMs, leavesMs });
        }
      }
    }
    return [...engines.values()];
  }

  private async session(
    session: File['sessions'][number],
    at: number,
    variant: Variant,
  ): Promise<Scenario['sessions'][number]> {
    const field = `${this.path}: sessions[${at}].`;
    const { sessions } = this.file;
    const unique = session.name !== undefined && sessions.filter(({ name }) => name === session.name).length === 1;
    const id = unique ? (session.name ?? '') : `${session.name ?? 'session'} ${at + 1}`;

    const options = { ...session.options, ...variant.options };
    const spec = within(field, () => checkSessionSpec(formats.toSessionSpec({ ...session, options })));
    within(field, () =>
      checkTasks(
        session.tasks.map((task) => TaskSpec.create({ needs: formats.toNeeds(task) })),
        { functions: true, commands: true },
      ),
    );
    const origin = {
      id,
      key: 0,
      owner: session.owner,
      spec,
      runtime: Runtime.create({ environment: id, module: id }),
    };
    return {
      spec: sessionSpecFrom(origin),
      priority: spec.priority ?? 0,
      opensMs: formats.parseDuration(session.opensAt),
      groups: await Promise.all(session.tasks.map((tasks, group) => this.group(tasks, [at, group]))),
    };
  }

  private async group(tasks: File['sessions'][number]['tasks'][number], seeds: number[]): Promise<TaskGroup> {
    const { recorded, duration = '', spread, count, kind, affinity } = tasks;
    const means = recorded === undefined ? [formats.parseDuration(duration)] : await this.recordedMs(recorded);
    return {
      count: count * means.length,
      shape: shapeFrom(kind === 'command', formats.toNeeds(tasks)),
      // Each task has its own seed, so that it takes the same time in every scenario.
      workMs: (place) => logNormal(means[place % means.length] ?? 0, spread, seededRandom(this.seed, ...seeds, place)),
      tag: () => affinity,
    };
  }

  /** How long each task that succeeded took. */
  private async recordedMs(path: string): Promise<number[]> {
    const { items } = await this.readRecorded(path, formats.recordedTasks);
    const times = items.flatMap(({ attempts }) => {
      const { startedAt, endedAt } = attempts.find(({ outcome }) => outcome === 'succeeded') ?? {};
      return startedAt && endedAt ? [Math.max(0, Date.parse(endedAt) - Date.parse(startedAt))] : [];
    });
    if (times.length === 0) throw invalid(`${path}: no task in it has succeeded, so there are no times to go by`);
    return times;
  }
}
