package chat

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/berth/berth/pkg/controlplane/internal/chat/model"
	"github.com/berth/berth/pkg/protocol"
)

const (
	roleUser      = "user"
	roleAssistant = "assistant"

	maxHistory = 2000 // events
	// leastWindow is the fewest bytes that a history is cut down to.
	leastWindow = 4 << 10
	// shortResult is what is kept of an old tool result when room is short.
	shortResult = 400

	outcomeUnknown = "The outcome of this call is unknown: it was interrupted, and may or may not have taken effect. It was not run again. Check before you repeat it."
	leftOut        = "[Earlier messages were left out to fit the context window.]"
)

// recent returns the end of the transcript as of t.row, with its user's last message even if that is further back.
func (t *turn) recent(ctx context.Context) ([]entry, error) {
	entries, err := t.read(ctx, t.DB, t.id, `NOT passing AND id <= $2`, "DESC", maxHistory, t.row.LastEvent)
	if err == nil && entries[len(entries)-1].ID > t.row.LastSaid {
		var said []entry
		said, err = t.read(ctx, t.DB, t.id, `id = $2`, "DESC", 1, t.row.LastSaid)
		entries = append(entries, said...)
	}
	slices.Reverse(entries)
	return entries, err
}

// nextCall returns the first of this turn's calls that has no result.
func nextCall(entries []entry, turnAfter int64) (protocol.ChatEvent, bool) {
	var waiting []protocol.ChatEvent
	for _, e := range entries {
		if e.ID > turnAfter && e.Type == protocol.ChatToolCall {
			waiting = append(waiting, e.ChatEvent)
		} else if e.Type == protocol.ChatToolResult {
			waiting = slices.DeleteFunc(waiting, func(call protocol.ChatEvent) bool { return call.CallID == e.CallID })
		}
	}
	if len(waiting) == 0 {
		return protocol.ChatEvent{}, false
	}
	return waiting[0], true
}

// history puts a transcript in the order that the model met it: what its user said
// during a reply comes after that reply, and after the results of its calls.
func history(entries []entry, conceal func(string) string) (messages []model.Message) {
	var unseen []entry
	show := func(upTo int64) {
		for ; len(unseen) > 0 && unseen[0].ID <= upTo; unseen = unseen[1:] {
			messages = append(messages, model.Message{FromUser: true, Text: conceal(unseen[0].Content)})
		}
	}
	for _, e := range entries {
		last := &model.Message{FromUser: true} // for calls whose message is too far back
		if len(messages) > 0 {
			last = &messages[len(messages)-1]
		}
		switch {
		case e.Role == roleUser:
			unseen = append(unseen, e)
		case e.Role == roleAssistant:
			show(e.Seen)
			messages = append(messages, model.Message{Text: conceal(e.Content), Thoughts: e.Thoughts})
		case e.Type == protocol.ChatToolCall:
			// Only a cancelled turn leaves one with no result.
			last.Calls = append(last.Calls, model.Call{ID: e.CallID, Name: e.Name, Arguments: conceal(e.Arguments), Result: outcomeUnknown, Failed: true})
		case e.Type == protocol.ChatToolResult:
			if i := slices.IndexFunc(last.Calls, func(c model.Call) bool { return c.ID == e.CallID }); i >= 0 {
				last.Calls[i].Result, last.Calls[i].Failed = conceal(e.Content), e.IsError
			}
		}
	}
	show(math.MaxInt64)
	return slices.DeleteFunc(messages, func(m model.Message) bool { return strings.TrimSpace(m.Text) == "" && len(m.Calls) == 0 })
}

func sizeOf(messages ...model.Message) (n int) {
	for _, m := range messages {
		n += len(m.Text)
		for _, call := range m.Calls {
			n += len(call.Arguments) + len(call.Result)
		}
	}
	return n
}

// fit cuts a history down to a window of bytes, if there is one. It shortens old results,
// then leaves out the oldest messages, and last clips what remains. The user's last message always stays.
func fit(all []model.Message, window int) (messages []model.Message, size int) {
	messages, size, window = slices.Clone(all), sizeOf(all...), cmp.Or(window, math.MaxInt)
	shorten := func(m *model.Message, text, results int) {
		size -= sizeOf(*m)
		m.Text, m.Calls = clip(m.Text, text), slices.Clone(m.Calls)
		for i := range m.Calls {
			if m.Calls[i].Result = clip(m.Calls[i].Result, results); len(m.Calls[i].Arguments) > text {
				m.Calls[i].Arguments = "{}"
			}
		}
		size += sizeOf(*m)
	}
	for i := 0; i < len(messages)-1 && size > window; i++ {
		shorten(&messages[i], math.MaxInt, shortResult)
	}
	for i := 0; i < len(messages)-1 && size > window; {
		if messages[i].FromUser && !slices.ContainsFunc(messages[i+1:], func(m model.Message) bool { return m.FromUser }) {
			i++
		} else {
			size, messages = size-sizeOf(messages[i]), slices.Delete(messages, i, i+1)
		}
	}
	for i := 0; i < len(messages) && size > window; i++ {
		share := window / len(messages) / (1 + 2*len(messages[i].Calls))
		shorten(&messages[i], share, share)
	}
	if len(messages) < len(all) || !messages[0].FromUser {
		messages = slices.Insert(messages, 0, model.Message{FromUser: true, Text: leftOut})
	}
	return messages, min(size, window)
}

// clip keeps the start and the end of a long text, in whole characters.
func clip(text string, limit int) string {
	if len(text) > limit {
		text = fmt.Sprintf("%s\n[… %d bytes left out …]\n%s", text[:limit/2], len(text)-limit, text[len(text)-limit/2:])
	}
	return strings.ToValidUTF8(text, "\uFFFD")
}
