package model

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"

	"github.com/berth/berth/pkg/protocol"
)

// maxOutput is within the limit of every model that Anthropic serves. Its API demands a figure.
const maxOutput = 16_384

// Anthropic speaks the Messages API.
type Anthropic struct{ Config }

func (a Anthropic) client() *anthropic.Client {
	return new(anthropic.NewClient(option.WithoutEnvironmentDefaults(),
		option.WithBaseURL(a.URL+"/"), option.WithAPIKey(a.Key), option.WithHTTPClient(a.HTTP), option.WithMaxRetries(0)))
}

func (a Anthropic) failure(err error) error {
	if refusal, ok := errors.AsType[*anthropic.Error](err); ok {
		var body struct{ Error struct{ Message string } }
		_ = json.Unmarshal([]byte(refusal.RawJSON()), &body) // then the status must do
		return a.explain(refusal.Response, body.Error.Message, nil)
	}
	return a.explain(nil, "", err)
}

// List implements API.
func (a Anthropic) List(ctx context.Context) (models []protocol.Model, err error) {
	const most = 1000
	all := a.client().Models.ListAutoPaging(ctx, anthropic.ModelListParams{Limit: anthropic.Int(most)})
	for len(models) < most && all.Next() {
		models = append(models, protocol.Model{ID: all.Current().ID, Title: all.Current().DisplayName})
	}
	if all.Err() != nil {
		return nil, a.failure(all.Err())
	}
	return models, nil
}

// Reply implements API.
func (a Anthropic) Reply(ctx context.Context, r Request, stream func(string, bool)) (m Message, used protocol.Usage, err error) {
	events := a.client().Messages.NewStreaming(ctx, a.params(r))
	defer events.Close()
	var text strings.Builder
	calls, thoughts := map[int64]*Call{}, map[int64]*Thought{}
	for events.Next() {
		switch e := events.Current(); e.Type {
		case "message_start":
			u := e.Message.Usage
			used.InputTokens = u.InputTokens + u.CacheCreationInputTokens + u.CacheReadInputTokens
		case "content_block_start":
			if block := e.ContentBlock; block.Type == "tool_use" && len(calls) < maxCalls {
				calls[e.Index] = &Call{ID: block.ID, Name: block.Name}
			} else if strings.HasSuffix(block.Type, "thinking") {
				thoughts[e.Index] = &Thought{Redacted: block.Data}
			}
		case "content_block_delta":
			stream(e.Delta.Thinking, true)
			stream(e.Delta.Text, false)
			text.WriteString(e.Delta.Text)
			if call := calls[e.Index]; call != nil {
				call.Arguments += e.Delta.PartialJSON
			} else if thought := thoughts[e.Index]; thought != nil {
				thought.Text, thought.Signature = thought.Text+e.Delta.Thinking, thought.Signature+e.Delta.Signature
			}
		case "message_delta":
			used.OutputTokens, m.Cut = e.Usage.OutputTokens, e.Delta.StopReason == anthropic.StopReasonMaxTokens
			if e.Delta.StopReason == "model_context_window_exceeded" {
				return m, used, ErrTooLong
			}
		case "message_stop":
			m.Text, m.Calls, m.Thoughts = text.String(), inOrder(calls), inOrder(thoughts)
			return m, used, nil
		}
	}
	return m, used, a.failure(events.Err())
}

func inOrder[T any](blocks map[int64]*T) (all []T) {
	for _, index := range slices.Sorted(maps.Keys(blocks)) {
		all = append(all, *blocks[index])
	}
	return all
}

func (Anthropic) params(r Request) anthropic.MessageNewParams {
	p := anthropic.MessageNewParams{
		Model: r.Model, MaxTokens: maxOutput, System: []anthropic.TextBlockParam{{Text: r.System}}, CacheControl: anthropic.NewCacheControlEphemeralParam(),
	}
	for _, t := range r.Tools {
		tool := &anthropic.ToolParam{Name: t.Name, Description: anthropic.String(t.Description)}
		_ = json.Unmarshal(t.Schema, &tool.InputSchema) // they are Berth's own
		p.Tools = append(p.Tools, anthropic.ToolUnionParam{OfTool: tool})
	}
	// Roles must alternate, so a block joins the message before it if it can.
	add := func(fromUser bool, block anthropic.ContentBlockParamUnion) {
		var last anthropic.MessageParam
		if len(p.Messages) > 0 {
			last = p.Messages[len(p.Messages)-1]
		}
		switch {
		case fromUser && last.OfUser != nil:
			last.OfUser.Content = append(last.OfUser.Content, block)
		case fromUser:
			p.Messages = append(p.Messages, anthropic.NewUserMessage(block))
		case last.OfAssistant != nil:
			last.OfAssistant.Content = append(last.OfAssistant.Content, block)
		default:
			p.Messages = append(p.Messages, anthropic.NewAssistantMessage(block))
		}
	}
	for _, m := range r.Messages {
		for _, thought := range m.Thoughts {
			if thought.Redacted != "" {
				add(m.FromUser, anthropic.NewRedactedThinkingBlock(thought.Redacted))
			} else {
				add(m.FromUser, anthropic.NewThinkingBlock(thought.Signature, thought.Text))
			}
		}
		if strings.TrimSpace(m.Text) != "" {
			add(m.FromUser, anthropic.NewTextBlock(m.Text))
		}
		for _, call := range m.Calls {
			add(m.FromUser, anthropic.NewToolUseBlock(call.ID, call.input(), call.Name))
		}
		for _, call := range m.Calls {
			add(true, anthropic.NewToolResultBlock(call.ID, call.Result, call.Failed))
		}
	}
	return p
}
