// A real OpenID provider, for practice only: anyone can sign in as anyone, with no password.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { html, raw } from "hono/html";
import Provider, { type Configuration, type JWK, type KoaContextWithOIDC } from "oidc-provider";
// @ts-expect-error It has no declarations. With it, sessions outlast a change of keys.
import { createMemoryAdapter } from "oidc-provider/lib/adapters/memory_adapter.js";
import { type Html, page } from "../app/page.ts";
import { USERS } from "./users.ts";

export interface Application {
  url: string;
  id: string;
  secret: string;
}

const HOUR = 3600;
const RESOURCE = "urn:notes";
const API = { audience: "notes", scope: "notes", accessTokenFormat: "jwt" } as const;

const providerPage = (app: Application, content: Html): string =>
  String(
    page(
      "Practice provider",
      html`${content}
        <p><a href="${app.url}/">Go to Notes</a></p>`,
    ),
  );

const alert = (sentence: string): Html => html`<p role="alert">${sentence}</p>`;
const NO_SUCH_USER = alert(`There is no such user. The users are ${[...USERS.keys()].join(", ")}.`);
const NO_SUCH_PAGE = alert("There is no page at this address.");
const HAS_ENDED = alert("This sign-in or sign-out has already ended, or did not begin at Notes.");

const home = (key: JWK): Html =>
  html`<p>The provider now signs with ${key.kid}.</p>
    <form method="post" action="/rotate"><button>Rotate the key</button></form>
    <form action="/session/end"><button>Sign out</button></form>`;

const CHOICE_OF_USERS = html`${[...USERS.keys()].map(
    (name) => html`<form><button name="user" value="${name}">Sign in as ${name}</button></form>`,
  )}
  <form><button name="cancel">Cancel</button></form>`;

function configuration(app: Application): Configuration {
  const show = (context: KoaContextWithOIDC, content: Html): void => {
    context.body = providerPage(app, content);
  };
  return {
    adapter: createMemoryAdapter(),
    cookies: { keys: [randomUUID()] },
    ttl: { AccessToken: HOUR, IdToken: HOUR, Interaction: HOUR, Session: HOUR, Grant: HOUR },
    clients: [
      {
        client_id: app.id,
        client_secret: app.secret,
        redirect_uris: [`${app.url}/callback`],
        post_logout_redirect_uris: [`${app.url}/`],
        backchannel_logout_uri: `${app.url}/backchannel-logout`,
        backchannel_logout_session_required: true,
      },
    ],
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
    // A logout token names a sid, which revokes only the access tokens that have it too.
    extraTokenClaims: (_, token) =>
      "accountId" in token ? { ...USERS.get(token.accountId), sid: token.sid } : {},
    loadExistingGrant: async ({ oidc }) => {
      // A user who was asked to sign in afresh gets a new sid. Not every provider does this.
      if (oidc.params?.prompt === "login") oidc.session!.sidFor(app.id, randomUUID());
      const grant = new oidc.provider.Grant({
        clientId: app.id,
        accountId: oidc.account?.accountId,
      });
      grant.addOIDCScope("openid");
      grant.addResourceScope(RESOURCE, API.scope);
      await grant.save();
      return grant;
    },
    // Its own dispatcher would not post to the application, which is on loopback.
    fetch: (url, options) => fetch(url, { ...options, dispatcher: undefined } as RequestInit),
    renderError: (context) => show(context, HAS_ENDED),
    features: {
      devInteractions: { enabled: false },
      backchannelLogout: { enabled: true },
      resourceIndicators: {
        defaultResource: () => RESOURCE,
        getResourceServerInfo: () => API,
        useGrantedResource: () => true,
      },
      rpInitiatedLogout: {
        logoutSource: (context, form) =>
          show(
            context,
            html`<p>Do you want to sign out here too?</p>
              ${raw(form)}<button form="op.logoutForm" name="logout" value="yes">
                Yes, sign out
              </button>`,
          ),
        postLogoutSuccessSource: (context) => show(context, html`<p>You are signed out.</p>`),
      },
    },
  };
}

function newKey(): JWK {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  return privateKey.export({ format: "jwk" });
}

export function practiceProvider(issuer: string, app: Application): RequestListener {
  const shared = configuration(app);
  const keys: JWK[] = [];
  /** It signs with the new key at once, and goes on publishing the old ones. */
  const withNewKey = (): Provider => {
    keys.unshift({ ...newKey(), kid: `key-${keys.length + 1}` });
    const created = new Provider(issuer, { ...shared, jwks: { keys } });
    created.use(async (context, next) => {
      await next();
      if (context.status !== 404) return;
      Object.assign(context, { body: providerPage(app, NO_SUCH_PAGE), status: 404 });
    });
    return created;
  };
  let provider = withNewKey();

  async function accessTokenFor(accountId: string): Promise<string> {
    const client = (await provider.Client.find(app.id))!;
    const resourceServer = new provider.ResourceServer(RESOURCE, API);
    const grant = { grantId: randomUUID(), gty: "practice", scope: API.scope, sid: randomUUID() };
    return new provider.AccessToken({ accountId, client, resourceServer, ...grant }).save();
  }

  const send = (reply: ServerResponse, status: number, content: Html): unknown =>
    reply
      .writeHead(status, {
        "content-type": "text/html; charset=utf-8",
        "cache-control": "no-store",
      })
      .end(providerPage(app, content));

  async function answer(request: IncomingMessage, reply: ServerResponse): Promise<unknown> {
    const { pathname, searchParams } = new URL(request.url!, issuer);
    const user = searchParams.get("user");
    const goHome = (): unknown => reply.writeHead(303, { location: `${issuer}/` }).end();

    if (pathname === "/") {
      // Under another name, such as localhost, the browser would not send the sign-in's cookie.
      const isAlias = request.headers.host !== new URL(issuer).host;
      return isAlias ? goHome() : send(reply, 200, home(keys[0]));
    }
    if (pathname === "/rotate") {
      if (request.method === "POST") provider = withNewKey();
      return goHome();
    }
    if (pathname === "/practice-token") {
      if (user === null || !USERS.has(user)) return send(reply, 404, NO_SUCH_USER);
      return reply.end(await accessTokenFor(user));
    }
    if (pathname.startsWith("/interaction/")) {
      await provider.interactionDetails(request, reply); // It fails if the sign-in has ended.
      if (searchParams.has("cancel"))
        return provider.interactionFinished(request, reply, { error: "access_denied" });
      if (user === null) return send(reply, 200, CHOICE_OF_USERS);
      if (!USERS.has(user)) return send(reply, 404, html`${NO_SUCH_USER}${CHOICE_OF_USERS}`);
      return provider.interactionFinished(request, reply, { login: { accountId: user } });
    }
    return provider.callback()(request, reply);
  }

  return (request, reply) => answer(request, reply).catch(() => send(reply, 400, HAS_ENDED));
}
