import { memo } from "react";
import ReactMarkdown, { type Components } from "react-markdown";
import remarkGfm from "remark-gfm";

const components: Components = {
  // Loading an image would tell its host whatever the model had put in its address.
  img: ({ alt }) => <span className="text-muted">[image{alt && `: ${alt}`}]</span>,
  a: ({ href, children }) =>
    href && /^https?:/i.test(href) ? (
      <a href={href} title={href} target="_blank" rel="noreferrer" className="link">
        {children}
      </a>
    ) : (
      <>{children}</>
    ),
  input: ({ checked }) => <>{checked ? "☑" : "☐"}</>,
  h1: ({ children }) => <h2>{children}</h2>,
};

/** For untrusted text: its HTML is shown, not run. */
export const Markdown = memo(function Markdown({ text }: { text: string }) {
  return (
    <div className="prose">
      <ReactMarkdown remarkPlugins={[remarkGfm]} components={components}>
        {text}
      </ReactMarkdown>
    </div>
  );
});
