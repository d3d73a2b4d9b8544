import type { TaskSelector } from '@gridloom/proto';

/** Reads what a person gave for a task: digits are an index, and anything else is a name. */
export function selectTasks(task: string | number): TaskSelector {
  return /^\d+$/.test(String(task)) ? { index: Math.min(Number(task), 2 ** 32 - 1) } : { name: String(task) };
}
