/**
 * What has been added to the protocol that an older broker or engine would drop in silence, and so give another answer.
 * What they may safely ignore needs no entry. A name is permanent.
 */
import { isEmpty } from './payload.ts';
import { type SessionSpec, Values } from './generated/gridloom/v1/session.ts';

interface FeatureTerms {
  /** Completes "too old for". */
  phrase: string;
  /** How a session can do without it, if that is not plain from the phrase. */
  otherwise?: string;
  /** Brokers need every feature, and engines only some. */
  onEngines: boolean;
  isNeededBy(spec: SessionSpec, hasFunction: boolean): boolean;
}

const FEATURES = {
  'whole-values': {
    phrase: 'values beyond plain JSON',
    otherwise: "open the session with the option values: 'json'",
    onEngines: true,
    isNeededBy: ({ options }, hasFunction) => hasFunction && options?.values === Values.WHOLE,
  },
  'session-env': {
    phrase: "a session's env and cwd",
    onEngines: true,
    isNeededBy: ({ env, cwd }) => cwd !== '' || !isEmpty(env),
  },
  'max-output': {
    phrase: 'the option maxOutput',
    onEngines: true,
    isNeededBy: ({ options }) => (options?.maxOutput ?? 0) > 0,
  },
  files: {
    phrase: 'inputs and outputs',
    onEngines: true,
    // Single tasks need it, and say so in their `Needs`.
    isNeededBy: () => false,
  },
  /** No session is opened with it: the first task that refers to a result, or hands over to one, needs it. */
  references: { phrase: 'references to results', onEngines: true, isNeededBy: () => false },
  hosts: {
    phrase: 'functions in other languages than JavaScript',
    onEngines: true,
    isNeededBy: ({ environment }) => environment?.host !== undefined,
  },
  postscripts: {
    phrase: 'postscripts',
    onEngines: false,
    isNeededBy: ({ postscripts }) => postscripts.length > 0,
  },
} satisfies Record<string, FeatureTerms>;

export type Feature = keyof typeof FEATURES;

const TERMS = new Map<string, FeatureTerms>(Object.entries(FEATURES));

export const ALL_FEATURES = Object.keys(FEATURES) as Feature[];
export const ENGINE_FEATURES = ALL_FEATURES.filter((feature) => FEATURES[feature].onEngines);

/** The metadata in which a client names its features, with commas between. */
export const FEATURES_KEY = 'gridloom-features';

/** What a session needs of brokers. A client cannot tell whether a library brings a function, and assumes so. */
export function featuresOf(
  spec: SessionSpec,
  hasFunction = !!(spec.environment?.module || spec.environment?.host) || spec.libraries.length > 0,
): Feature[] {
  return ALL_FEATURES.filter((feature) => FEATURES[feature].isNeededBy(spec, hasFunction));
}

/** A feature of a later release has only its name. */
export function featurePhrase(feature: string): string {
  return TERMS.get(feature)?.phrase ?? `the feature ${JSON.stringify(feature.slice(0, 64))}`;
}

export function tooOldFor(who: string, features: string[]): string {
  const remedies = ['upgrade it', ...features.flatMap((feature) => TERMS.get(feature)?.otherwise ?? [])];
  return `${who} is too old for ${features.map(featurePhrase).join(' and for ')}: ${remedies.join(', or ')}`;
}
