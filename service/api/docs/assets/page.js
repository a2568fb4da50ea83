// Sends each route's form to this service, and shows the answer as text.

const LONGEST_SHOWN = 200000;

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function requestOf(form) {
  const headers = { Authorization: `Bearer ${document.getElementById("key").value.trim()}` };
  const query = new URLSearchParams();
  let path = form.dataset.path;
  for (const { name, value, dataset } of form.querySelectorAll("input")) {
    if (!value) continue;
    if (dataset.in === "path") path = path.replace(`{${name}}`, encodeURIComponent(value));
    else if (dataset.in === "query") query.set(name, value);
    else headers[name] = value;
  }
  const body = form.querySelector("textarea")?.value;
  if (body) headers["Content-Type"] = "application/json";
  return new Request(`.${path}?${query}`, { method: form.dataset.method, headers, body });
}

async function show(answer, path) {
  const type = answer.headers.get("Content-Type") ?? "";
  if (answer.headers.has("Content-Disposition") || (answer.ok && path.endsWith("/report"))) {
    const download = answer.headers.get("Content-Disposition")?.split("filename=")[1] ?? "fishcount-report.html";
    return element("a", { href: URL.createObjectURL(await answer.blob()), download, textContent: `Save ${download}` });
  }
  let text = await answer.text();
  if (text && type.includes("json")) {
    const body = JSON.parse(text);
    text = JSON.stringify(body, null, 2);
    // A new job's id is what the next routes ask for.
    if (answer.status === 202) for (const input of document.getElementsByName("job_id")) input.value = body.id;
  }
  return element("pre", { textContent: text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}\n…` : text });
}

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  const output = form.querySelector("output");
  try {
    const answer = await fetch(requestOf(form));
    const status = element("strong", { textContent: `${answer.status} ${answer.statusText}` });
    output.replaceChildren(status, await show(answer, form.dataset.path));
  } catch (error) {
    output.replaceChildren(element("strong", { textContent: `Not sent: ${error.message}` }));
  }
});

function openTarget() {
  const target = document.getElementById(location.hash.slice(1));
  if (target instanceof HTMLDetailsElement) target.open = true;
}
addEventListener("hashchange", openTarget);
openTarget();
