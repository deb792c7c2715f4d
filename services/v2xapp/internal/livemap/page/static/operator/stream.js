// Follows GET /v1/live for ever. It is read with fetch, as EventSource cannot send a token.

import { request, signIn } from "./api.js";

/** The edge ticks each second, so this much silence is a dead connection. */
const SILENCE = 6000;
const RETRY = 1000;

/**
 * @param {Record<string, (data: any) => void>} handlers By the name of the event.
 * @param {() => void} opened
 * @param {(error: unknown) => void} lost
 */
export async function follow(handlers, opened, lost) {
  for (;;) {
    const error = await read(handlers, opened).catch((cause) => cause);
    lost(error);
    if (!(await signIn(error))) await new Promise((resolve) => setTimeout(resolve, RETRY));
  }
}

/**
 * @param {Record<string, (data: any) => void>} handlers
 * @param {() => void} opened
 */
async function read(handlers, opened) {
  const connection = new AbortController();
  const watch = () => setTimeout(() => connection.abort(), SILENCE);
  let watchdog = watch();
  try {
    const { body } = await request("v1/live", { signal: connection.signal });
    if (!body) return;
    opened();
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = ""; ; ) {
      const { done, value } = await reader.read();
      if (done) return;
      clearTimeout(watchdog);
      watchdog = watch();
      const frames = (rest + value).split("\n\n");
      rest = frames.pop() ?? "";
      for (const frame of frames) {
        const [, event, data] = /^event: (\w+)\ndata: (.*)$/s.exec(frame) ?? [];
        try {
          handlers[event]?.(JSON.parse(data));
        } catch (error) {
          reportError(error); // one odd message must not end the stream
        }
      }
    }
  } finally {
    clearTimeout(watchdog);
    connection.abort();
  }
}
