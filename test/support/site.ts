// A web server on loopback.

import { once } from "node:events";
import { createServer } from "node:http";

/** `site.handle` can be replaced while it runs. By default it serves `site.pages`. */
export async function startSite() {
  const site = { pages: {}, requests: [] };
  site.handle = ({ url }, response) => {
    const page = site.pages[url] ?? ((reply) => reply.writeHead(404).end());
    return typeof page === "string" ? response.end(page) : page(response);
  };
  const server = createServer((request, response) => {
    site.requests.push(request.url);
    site.handle(request, response);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(site, { url: `http://127.0.0.1:${server.address().port}` });
}
