// What happens to a key on its way through editors, shells and configuration files.

export const ACCIDENTS = {
  "as it is": (text) => text,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "CR alone": (text) => text.replaceAll("\n", "\r"),
  "a BOM": (text) => `\uFEFF${text}`,
  "a BOM read as Latin-1": (text) => `ï»¿${text}`,
  indentation: (text) => text.replace(/^/gm, " \t  "),
  "one line": (text) => text.replaceAll("\n", ""),
  "spaces for line ends": (text) => text.replaceAll("\n", " "),
  "blank lines": (text) => `\n\n${text.replaceAll("\n", " \n\n")}`,
  "double quotes": (text) => `"${text}"`,
  "single quotes": (text) => `'${text}'\n`,
  "a JSON string": (text) => JSON.stringify(text).replaceAll("/", "\\/"),
  "base64 of it all": (text) => Buffer.from(text).toString("base64"),
  "a DOS end of file": (text) => `${text}\x1a`,
};

export const PEM_ACCIDENTS = {
  "literal \\n": (text) => text.replaceAll("\n", "\\n"),
  "literal \\r\\n, escaped twice": (text) => text.replaceAll("\n", "\\\\r\\\\n"),
  "a line of an env file": (text) => `JWT_KEY="${text.replaceAll("\n", "\\n")}"`,
  "text around it": (text) => `[production] Our key - keep it: https://x.example\n${text}\nRegards`,
  "a note in braces": (text) => `{prod}\n${text}`,
  "no-break spaces": (text) => text.replace(/^/gm, "\u00a0"),
  "the wrong label": (text) => text.replace(/(BEGIN|END) [A-Z ]+/g, "$1 RSA PRIVATE KEY"),
  "a dash lost at each end": (text) => text.trim().slice(1, -1),
};
