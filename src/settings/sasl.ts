/** An access token, with the SASL extensions that some services ask for beside it. */
export type OauthToken =
  | string
  | {
      /** The access token. */
      readonly token: string;
      /** SASL extensions to send with the token, for a Kafka service that asks for them. */
      readonly extensions?: Readonly<Record<string, string>>;
    };

export const PASSWORD_MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'] as const;

/** How to log in to Kafka. */
export type Sasl =
  | { readonly mechanism: (typeof PASSWORD_MECHANISMS)[number]; readonly username: string; readonly password: string }
  | { readonly mechanism: 'OAUTHBEARER'; readonly token: () => OauthToken | Promise<OauthToken> };
