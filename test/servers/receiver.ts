import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

/** An HTTP server that keeps its requests. `answer` gives `{status, headers, body}` for each. */
export async function startReceiver(answer = () => ({})) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const kept = { url: request.url, headers: request.headers, body: await text(request) };
    requests.push(kept);
    const { status = 200, headers, body = {} } = answer(kept);
    response.writeHead(status, { 'content-type': 'application/json', connection: 'close', ...headers });
    response.end(JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}
