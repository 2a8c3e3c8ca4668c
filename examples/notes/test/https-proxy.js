// The application as the README says to deploy it, with a practice provider of its own.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { execa } from "execa";
import { TOOL_ROOT } from "../../../loader/project.ts";
import { freePort, startPrivateSite, startSite } from "../../../test/support/site.ts";
import { practiceProvider } from "../dev/provider.ts";

export async function startBehindHttpsProxy(databaseHost, { ignoresPrompt = false } = {}) {
  const [{ site: proxy }, provider] = [await startPrivateSite(), await startSite()];
  const app = { url: proxy.url, id: "notes-web", secret: randomUUID() };
  const answer = practiceProvider(provider.url, app);
  provider.handle = (request, reply) => {
    if (ignoresPrompt) request.url = request.url.replace("prompt=login", "");
    answer(request, reply);
  };

  const port = await freePort();
  proxy.handle = (request, reply) => {
    const { url: path, method, headers } = request;
    const upstream = httpRequest({ host: "127.0.0.1", port, path, method, headers }, (answer) =>
      answer.pipe(reply.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(upstream.on("error", () => reply.destroy()));
  };

  const env = {
    APP_URL: app.url,
    PORT: String(port),
    ISSUER: provider.url,
    CLIENT_ID: app.id,
    CLIENT_SECRET: app.secret,
    PGHOST: databaseHost,
    PGUSER: "notes_app",
    PGDATABASE: "notes",
  };
  const args = ["--import", "./bin/typescript.js", "examples/notes/app/server.ts"];
  const server = execa(process.execPath, args, { cwd: TOOL_ROOT, env, extendEnv: false });
  // It prints its address once it listens. If it fails first, so does this.
  await Promise.race([once(server.stdout, "data"), server]);
  return { url: `${proxy.url}/`, issuer: provider.url, server };
}
