import { useInfiniteQuery } from "@tanstack/react-query";
import { Plus } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { Alarms } from "../account/alarms";
import { conversationsQuery } from "../api/chat";
import { Header } from "../layout/page";
import { useVisibleHeight } from "../layout/viewport";
import { Button, buttonClass } from "../ui/button";
import { Check } from "../ui/choice";
import { Pending } from "../ui/pending";
import { Spinner } from "../ui/spinner";
import { ConversationView } from "./conversation";
import { NewConversation } from "./new-conversation";

export default function ChatPage({ id }: { id?: string }) {
  return (
    <div className="flex flex-col" style={{ height: useVisibleHeight() }}>
      <Header />
      {/* On a phone, the list is under the form that starts one. */}
      <div className="flex min-h-0 flex-1 max-md:flex-col-reverse">
        <Conversations current={id} />
        <main className="flex min-h-0 min-w-0 flex-1 flex-col">
          <Alarms />
          {id ? <ConversationView key={id} id={id} /> : <NewConversation />}
        </main>
      </div>
    </div>
  );
}

function Conversations({ current }: { current?: string }) {
  const [archived, setArchived] = useState(false);
  const query = useInfiniteQuery(conversationsQuery(archived));
  return (
    <nav
      aria-label="Conversations"
      className={`flex shrink-0 flex-col gap-2 bg-surface p-3 max-md:max-h-[35%] max-md:border-t md:w-64 md:border-r ${current ? "max-md:hidden" : ""}`}
    >
      <Link href="/chat" className={`${buttonClass("plain")} max-md:hidden`}>
        <Plus />
        New conversation
      </Link>
      <div className="-m-1 flex-1 overflow-y-auto p-1">
        {!query.data && <Pending query={query} />}
        {query.data?.pages.flatMap(({ items }) =>
          items.map(({ id, title, running }) => (
            <Link
              key={id}
              href={`/chat/${id}`}
              aria-current={id === current ? "page" : undefined}
              className="flex items-center gap-2 rounded-lg px-2.5 py-1.5 text-sm hover:bg-sunken aria-[current]:bg-sunken aria-[current]:font-medium"
            >
              <span className="flex-1 truncate">{title ?? "New conversation"}</span>
              {running && <Spinner />}
            </Link>
          )),
        )}
        {query.hasNextPage && (
          <Button look="quiet" onClick={() => void query.fetchNextPage()}>
            Show more
          </Button>
        )}
      </div>
      <Check checked={archived} onChange={setArchived}>
        Show the archived
      </Check>
    </nav>
  );
}
