/** A command's `inputs` and `outputs`, as people write them. */
import { z } from 'zod';
import { type Dependency, Files, LIMITS, patternFault } from '@gridloom/proto';
import { strict } from '../problems.ts';
import { taskName, toDependency } from './dependencies.ts';

const pattern = z.string({ error: 'must be text; put it in quotes' }).superRefine((given, context) => {
  const message = patternFault(given);
  if (message !== undefined) context.addIssue({ code: 'custom', message });
});

export const filesShape = {
  inputs: z
    .array(z.union([pattern, strict({ from: taskName })], 'must be a path, a glob, or {from: TASK}'))
    .max(LIMITS.dependencies)
    .optional(),
  outputs: z.array(pattern).max(LIMITS.dependencies).optional(),
};

export type FilesInput = z.input<z.ZodObject<typeof filesShape>>;

/** The names and indexes of the tasks whose outputs it takes. */
export function sourcesOf({ inputs = [] }: FilesInput): (string | number)[] {
  return inputs.flatMap((input) => (typeof input === 'string' ? [] : input.from));
}

/** The submitter's files are only named here. Whoever submits the command uploads them. */
export function toFiles(input: FilesInput, sources?: Dependency[]): Files | undefined {
  const { inputs, outputs } = input;
  if (!inputs && !outputs) return undefined;
  return Files.create({
    paths: inputs?.filter((each) => typeof each === 'string'),
    sources: sources ?? sourcesOf(input).map(toDependency),
    outputs,
  });
}
