// Most logs of a large fleet are in the page compressed, and each is unpacked when it is opened.
"use strict";
(() => {
  async function unpack() {
    const log = document.getElementById(location.hash.match(/^#(log-\d+)/)?.[1]);
    const packed = log?.querySelector(".packed");
    if (!packed) return;
    packed.remove();
    const bytes = Uint8Array.from(atob(packed.textContent), (sign) => sign.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    log.insertAdjacentHTML("beforeend", await new Response(stream).text());
    log.dispatchEvent(new Event("unpacked", { bubbles: true }));
    location.replace(location.hash); // It may point to a part that was not there until now.
  }
  addEventListener("hashchange", unpack);
  unpack();
})();
