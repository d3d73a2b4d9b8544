import {
  type ListedFile,
  ListOutputsRequest,
  type Payload,
  parseFileList,
  SessionServiceService as Sessions,
  type TaskOutputs,
} from '@gridloom/proto';
import { type Connection, downloadPayload, pageItems } from '@gridloom/rpc';

export type OutputsQuery = Pick<ListOutputsRequest, 'sessionId'> &
  Partial<Pick<ListOutputsRequest, 'tasks' | 'indexes'>>;

/** A page of tasks at a time, by index. */
export function outputPages(
  connection: Connection,
  query: OutputsQuery,
  signal?: AbortSignal,
): AsyncGenerator<TaskOutputs[]> {
  const request = ListOutputsRequest.create(query);
  return pageItems(
    (cursor) => connection.call(Sessions.listOutputs, { ...request, cursor }, signal),
    ({ tasks }) => tasks,
  );
}

export async function filesIn(connection: Connection, list: Payload, signal?: AbortSignal): Promise<ListedFile[]> {
  const { json = '' } = await downloadPayload(connection, list, signal);
  return parseFileList(json).files;
}
