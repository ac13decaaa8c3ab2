package model

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"github.com/berth/berth/pkg/protocol"
)

// OpenAI speaks Chat Completions, to OpenAI or to anything compatible.
type OpenAI struct{ Config }

// options are given to each service directly, since a whole client would read the control plane's own environment.
func (o OpenAI) options() []option.RequestOption {
	return []option.RequestOption{option.WithBaseURL(o.URL + "/"), option.WithAPIKey(o.Key), option.WithHTTPClient(o.HTTP), option.WithMaxRetries(0)}
}

func (o OpenAI) failure(err error) error {
	if refusal, ok := errors.AsType[*openai.Error](err); ok {
		return o.explain(refusal.Response, refusal.Code+" "+refusal.Message, nil)
	}
	return o.explain(nil, fmt.Sprint(err), err)
}

// notForChat matches the models that the list gives no other way to tell apart.
var notForChat = regexp.MustCompile(`embed|audio|realtime|image|dall-e|sora|tts|whisper|transcribe|moderation|search|davinci|babbage|^gpt-.*(instruct|codex|-pro)`)

// List implements API.
func (o OpenAI) List(ctx context.Context) (models []protocol.Model, err error) {
	page, err := new(openai.NewModelService(o.options()...)).List(ctx)
	if err != nil {
		return nil, o.failure(err)
	}
	slices.SortStableFunc(page.Data, func(a, b openai.Model) int { return cmp.Compare(b.Created, a.Created) })
	for _, m := range page.Data {
		if !notForChat.MatchString(m.ID) {
			models = append(models, protocol.Model{ID: m.ID, Title: m.ID})
		}
	}
	return models, nil
}

// Reply implements API.
func (o OpenAI) Reply(ctx context.Context, r Request, stream func(string, bool)) (m Message, used protocol.Usage, err error) {
	chunks := new(openai.NewChatCompletionService(o.options()...)).NewStreaming(ctx, o.params(r))
	defer chunks.Close()
	var text strings.Builder
	calls, finish := map[int64]int{}, ""
	for chunks.Next() {
		chunk := chunks.Current()
		if chunk.Usage.PromptTokens > 0 {
			used = protocol.Usage{InputTokens: chunk.Usage.PromptTokens, OutputTokens: chunk.Usage.CompletionTokens}
		}
		for _, choice := range chunk.Choices {
			// Compatible servers have two names for thinking.
			var thought string
			extra := choice.Delta.JSON.ExtraFields
			_ = json.Unmarshal([]byte(cmp.Or(extra["reasoning_content"].Raw(), extra["reasoning"].Raw())), &thought)
			stream(thought, true)
			stream(choice.Delta.Content+choice.Delta.Refusal, false)
			text.WriteString(choice.Delta.Content + choice.Delta.Refusal)
			for _, part := range choice.Delta.ToolCalls {
				// Some give every call the index 0, and only a new id.
				if i, known := calls[part.Index]; !known || part.ID != "" && part.ID != m.Calls[i].ID {
					calls[part.Index], m.Calls = len(m.Calls), append(m.Calls, Call{ID: part.ID})
				}
				call := &m.Calls[calls[part.Index]]
				call.Name, call.Arguments = cmp.Or(call.Name, part.Function.Name), call.Arguments+part.Function.Arguments
			}
			finish = cmp.Or(choice.FinishReason, finish)
		}
	}
	if finish == "" {
		return m, used, o.failure(chunks.Err())
	}
	m.Text, m.Cut, m.Calls = text.String(), finish == "length", m.Calls[:min(len(m.Calls), maxCalls)]
	return m, used, nil
}

func (OpenAI) params(r Request) openai.ChatCompletionNewParams {
	p := openai.ChatCompletionNewParams{Model: r.Model, Messages: []openai.ChatCompletionMessageParamUnion{openai.SystemMessage(r.System)}}
	p.StreamOptions.IncludeUsage = openai.Bool(true)
	for _, t := range r.Tools {
		function := openai.FunctionDefinitionParam{Name: t.Name, Description: openai.String(t.Description)}
		_ = json.Unmarshal(t.Schema, &function.Parameters) // they are Berth's own
		p.Tools = append(p.Tools, openai.ChatCompletionFunctionTool(function))
	}
	for _, m := range r.Messages {
		if m.FromUser {
			p.Messages = append(p.Messages, openai.UserMessage(m.Text))
			continue
		}
		said := openai.AssistantMessage(m.Text)
		p.Messages = append(p.Messages, said)
		for _, call := range m.Calls {
			made := &openai.ChatCompletionMessageFunctionToolCallParam{ID: call.ID}
			made.Function.Name, made.Function.Arguments = call.Name, string(call.input())
			said.OfAssistant.ToolCalls = append(said.OfAssistant.ToolCalls, openai.ChatCompletionMessageToolCallUnionParam{OfFunction: made})
			p.Messages = append(p.Messages, openai.ToolMessage(call.Result, call.ID))
		}
	}
	return p
}
