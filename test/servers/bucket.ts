/** A stand-in for S3 that keeps objects in memory, and checks each request's Signature Version 4 for itself. */
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

function isSigned({ method, url, headers }, { accessKey, secretKey }) {
  const [, key, scope, signed, signature] =
    /Credential=(\w+)\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(headers.authorization) ?? [];
  if (key !== accessKey || !scope.endsWith('/us-east-1/s3/aws4_request')) return false;
  const lines = signed.split(';').map((name) => `${name}:${headers[name]}\n`);
  const request = [method, url, '', lines.join(''), signed, headers['x-amz-content-sha256']].join('\n');
  const text = [
    'AWS4-HMAC-SHA256',
    headers['x-amz-date'],
    scope,
    createHash('sha256').update(request).digest('hex'),
  ].join('\n');
  const sign = (secret, part) => createHmac('sha256', secret).update(part).digest();
  return [...scope.split('/'), text].reduce(sign, `AWS4${secretKey}`).toString('hex') === signature;
}

export async function startBucket() {
  let failures = 0;
  const objects = new Map();
  const server = createServer(async (request, response) => {
    const [{ method, url }, body] = [request, await buffer(request)];
    if (failures-- > 0) return response.writeHead(503).end();
    if (!isSigned(request, bucket))
      return response.writeHead(403).end('<Error><Code>SignatureDoesNotMatch</Code></Error>');
    if (method === 'PUT') objects.set(url, body);
    else if (method === 'DELETE') objects.delete(url);
    else if (!objects.has(url)) return response.writeHead(404).end('<Error><Code>NoSuchKey</Code></Error>');
    response.end(method === 'GET' ? objects.get(url) : undefined);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const bucket = {
    url: `http://127.0.0.1:${server.address().port}/bucket/grid`,
    accessKey: 'access',
    secretKey: 'a-secret-key',
    objects,
    failNext: (count) => (failures = count),
    close: () => (server.closeAllConnections(), server.close()),
  };
  return bucket;
}
