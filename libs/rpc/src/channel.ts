import { type ChannelOptions, Client, credentials, Metadata } from '@grpc/grpc-js';
import { ALL_FEATURES, FEATURES_KEY, INSTANCE_KEY } from '@gridloom/proto';
import type { Endpoint } from './locate.ts';
import { renewed } from './tls.ts';

/** For both ends. Pings find a peer that is gone without a word; the window lets a whole batch go out in one burst. */
export const TRANSPORT_OPTIONS: ChannelOptions = {
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 10_000,
  'grpc-node.flow_control_window': 2 * 1024 * 1024,
  'grpc.enable_channelz': 0,
};

/** The line to one broker. */
export interface Line {
  address: string;
  client: Client;
  metadata: Metadata;
}

export function dial(address: string, endpoint: Endpoint, options: ChannelOptions = {}): Line {
  const { token, instance } = endpoint;
  const tls = endpoint.tls && renewed(endpoint.tls);
  const metadata = new Metadata();
  if (token !== '') metadata.set('authorization', `Bearer ${token}`);
  metadata.set(FEATURES_KEY, ALL_FEATURES.join());
  if (instance !== undefined) metadata.set(INSTANCE_KEY, instance);
  const client = new Client(
    address,
    tls ? credentials.createSsl(tls.ca, tls.key, tls.cert) : credentials.createInsecure(),
    {
      ...TRANSPORT_OPTIONS,
      ...options,
      // A new client must really connect anew, rather than inherit another's back-off.
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_retries': 0,
      'grpc.enable_http_proxy': 0,
      'grpc.service_config_disable_resolution': 1,
      // A broker that is asked for a login names itself by the authority, which must stay its address.
      ...(tls && {
        'grpc.ssl_target_name_override': tls.serverName ?? nameToVerify(address),
        'grpc.default_authority': address,
      }),
    },
  );
  return { address, client, metadata };
}

function nameToVerify(address: string): string {
  return address.replace(/:\d+$/, '');
}
