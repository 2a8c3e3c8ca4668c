// The pages. Hono's html`…` escapes every value that is put into it.

import { randomUUID } from "node:crypto";
import { html, raw } from "hono/html";

export type User = { name: string; role: string; canWrite: boolean };
export type Tenant = { id: string; name: string; notes: Note[] };
export type Draft = { tenant: string; form: string; body: string };
export type Html = ReturnType<typeof html>;
type Note = { id: string; author: string; body: string };

export const NOTES_SHOWN = 100;

const STYLE = raw(`<style>
  body { font: 100%/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
  body { max-width: 40rem; margin: 2rem auto; padding: 0 4vw }
  form { display: flex; flex-wrap: wrap; gap: 0.5rem; align-items: end; margin: 0.5rem 0 }
  form > span, label { flex: 1 1 12rem; min-width: 0; align-self: center }
  input, button { font: inherit; padding: 0.25rem 0.75rem }
  input { box-sizing: border-box; width: 100% }
  h1 { font-size: min(2em, 12vw) }
  ul { padding: 0; list-style: none }
  .text { white-space: pre-wrap }
  small { color: #666 }
</style>`);

export const page = (title: string, content: Html): Html =>
  html`<!doctype html>
    <html lang="en">
      <meta name="viewport" content="width=device-width" />
      <title>${title}</title>
      ${STYLE}
      <h1>${title}</h1>
      ${content}
    </html>`;

const SIGN_IN = html`<p><a href="/sign-in">Sign in</a></p>`;
const SIGN_IN_ELSEWHERE = html`<p>
  <a href="/sign-in" target="_blank">Sign in</a> in a new tab, and then press Add here.
</p>`;

export const signInPage = page("Notes", SIGN_IN);

export const problemPage = (sentence: string, needsSignIn = false, draft?: Draft): Html =>
  page(
    "Notes",
    html`<p role="alert">${sentence} ${draft && "Your note was not saved."}</p>
      ${draft && noteForm(draft)} ${needsSignIn && (draft ? SIGN_IN_ELSEWHERE : SIGN_IN)}
      <p><a href="/">Back to the notes</a></p>`,
  );

export const notesPage = (user: User, tenants: Tenant[]): Html =>
  page(
    "Notes",
    html`<form method="post" action="/sign-out">
        <span>You are <b>${user.name}</b>, with the role <b>${user.role}</b>.</span>
        <button>Sign out</button>
      </form>
      ${tenants.map((tenant) => tenantSection(tenant, user))}`,
  );

const tenantSection = ({ id, name, notes }: Tenant, user: User): Html =>
  html`<section aria-label="${name}">
    <h2>${name}</h2>
    ${user.canWrite && noteForm({ tenant: id, form: randomUUID(), body: "" })}
    <ul>
      ${notes.slice(0, NOTES_SHOWN).map((note) => noteItem(note, user))}
    </ul>
    ${notes.length > NOTES_SHOWN && html`<p>Only the newest ${NOTES_SHOWN} notes are shown.</p>`}
  </section>`;

/** It takes two steps, or a double click would delete the note that moves up, too. */
const DELETE = html`<details>
  <summary>Delete</summary>
  <button>Yes, delete</button>
</details>`;

const noteItem = ({ id, author, body }: Note, user: User): Html =>
  html`<li>
    <form method="post" action="/notes/${id}/delete">
      <span><span class="text">${body}</span> <small>by ${author}</small></span>
      ${author === user.name && DELETE}
    </form>
  </li>`;

/** The field has no maxlength, because a browser would cut pasted text to it without a word. */
const noteForm = ({ tenant, form, body }: Draft): Html =>
  html`<form method="post" action="/notes">
    <input type="hidden" name="tenant" value="${tenant}" />
    <input type="hidden" name="form" value="${form}" />
    <label>New note <input name="body" value="${body}" required /></label>
    <button>Add</button>
  </form>`;
