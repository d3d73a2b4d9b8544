import { once } from 'node:events';
import { promisify } from 'node:util';
import { Server, ServerCredentials, status } from '@grpc/grpc-js';
import { expect, test } from '@jest/globals';
import { EngineServiceService } from '@gridloom/proto';
import { dial } from '@gridloom/rpc';
import { endStream } from './end-stream.ts';

test.each([0, 1, 3])(
  'a client learns that its stream has ended when %d responses were on their way',
  async (responses) => {
    const { work } = EngineServiceService;
    const server = new Server();
    server.addService(
      { work },
      {
        async work(call) {
          const requests = call.iterator({ destroyOnReturn: false });
          await requests.next();
          requests.next().catch(() => undefined);
          for (let sent = 0; sent < responses; sent++) call.write({});
          endStream(call, {}, { code: status.ABORTED, details: 'over' });
        },
      },
    );
    const address = `127.0.0.1:${await promisify(server.bindAsync).call(server, '127.0.0.1:0', ServerCredentials.createInsecure())}`;
    const { client } = dial(address, { addresses: [address], token: '' });
    try {
      const call = client.makeBidiStreamRequest(work.path, work.requestSerialize, work.responseDeserialize, {
        deadline: Date.now() + 20_000,
      });
      call.resume().write({});
      expect((await once(call, 'error'))[0]).toMatchObject({ code: status.ABORTED, details: 'over' });
    } finally {
      client.close();
      server.forceShutdown();
    }
  },
);
