// Package fakemodel stands in for OpenAI's and Anthropic's APIs, with scripted replies in each one's streaming format.
//
// Like the real ones, it refuses a history whose tool calls and results do not pair up.
package fakemodel

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Key is the only one that it takes.
const Key = "sk-the-models-own-key"

// Asked is a request, in neither vendor's shape.
type Asked struct {
	Model, System string
	// Said is the user's messages, and Results those of the tools.
	Said, Results []string
	// Replies counts the model's own earlier messages.
	Replies int
	Size    int
}

// Reply is what the model does.
type Reply struct {
	Text, Thinking string
	// Calls holds names and arguments in turn.
	Calls []string
	// Pause is called after the first word.
	Pause func()
	// Fault is "limit", "overload", "window", "cut" or "midstream".
	Fault string
}

// Server serves both APIs.
type Server struct {
	*http.ServeMux
	script func(Asked) Reply

	mu       sync.Mutex
	requests []string
}

// New returns one that follows a script.
func New(script func(Asked) Reply) *Server {
	s := &Server{ServeMux: http.NewServeMux(), script: script}
	s.HandleFunc("GET /v1/models", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch {
		case !authorized(w, r):
		case r.Header.Get("Anthropic-Version") == "":
			fmt.Fprint(w, `{"object":"list","data":[{"id":"gpt-old","created":1},{"id":"text-embedding-3","created":3},{"id":"gpt-new","created":2}]}`)
		case r.FormValue("after_id") == "":
			fmt.Fprint(w, `{"data":[{"id":"claude-new","display_name":"Claude New"}],"has_more":true,"last_id":"claude-new"}`)
		default:
			fmt.Fprint(w, `{"data":[{"id":"claude-old","display_name":"Claude Old"}],"has_more":false,"last_id":"claude-old"}`)
		}
	})
	s.HandleFunc("POST /v1/chat/completions", s.handler(streamOpenAI, http.StatusServiceUnavailable, `"code":"context_length_exceeded","message":"Too long."`))
	s.HandleFunc("POST /v1/messages", s.handler(streamAnthropic, 529, `"type":"invalid_request_error","message":"prompt is too long: 9 tokens > 8 maximum"`))
	return s
}

// Listen serves it until the test ends, and returns the settings that lead a control plane to it.
func (s *Server) Listen(t testing.TB) []string {
	server := httptest.NewServer(s)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return []string{"BERTH_OPENAI_URL=" + server.URL + "/v1", "BERTH_ANTHROPIC_URL=" + server.URL}
}

// Requests returns the headers and bodies of all so far.
func (s *Server) Requests() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

func refuse(w http.ResponseWriter, status int, fields string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	fmt.Fprintf(w, `{"type":"error","error":{%s}}`, fields)
}

func authorized(w http.ResponseWriter, r *http.Request) bool {
	given := cmp.Or(r.Header.Get("X-Api-Key"), strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
	if given != Key {
		refuse(w, http.StatusUnauthorized, fmt.Sprintf(`"type":"authentication_error","message":"Incorrect API key provided: %s"`, given))
	}
	return given == Key
}

func (s *Server) handler(stream func(sender, Reply, int), overloaded int, tooLong string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		s.mu.Lock()
		s.requests = append(s.requests, fmt.Sprintln(r.Header)+string(body))
		s.mu.Unlock()
		if !authorized(w, r) {
			return
		}
		asked, err := parse(body)
		if err != nil {
			refuse(w, http.StatusBadRequest, fmt.Sprintf(`"type":"invalid_request_error","message":%q`, err))
			return
		}
		switch reply := s.script(asked); reply.Fault {
		case "limit":
			w.Header().Set("Retry-After", "1")
			refuse(w, http.StatusTooManyRequests, `"type":"rate_limit_error","message":"Slow down."`)
		case "overload":
			refuse(w, overloaded, `"type":"overloaded_error","message":"Overloaded"`)
		case "window":
			refuse(w, http.StatusBadRequest, tooLong)
		default:
			w.Header().Set("Content-Type", "text/event-stream")
			stream(sender{w}, reply, asked.Replies)
		}
	}
}

// block is a part of a message at either vendor.
type block struct {
	Type, Text, ID, Signature string
	Result                    string `json:"tool_use_id"`
	Input                     map[string]any
	Content                   json.RawMessage
}

func blocks(content json.RawMessage) (all []block) {
	if text := ""; json.Unmarshal(content, &text) == nil {
		return []block{{Type: "text", Text: text}}
	}
	_ = json.Unmarshal(content, &all)
	return all
}

func parse(body []byte) (Asked, error) {
	var in struct {
		Model    string
		System   []block
		Tools    []json.RawMessage
		Messages []struct {
			Role    string
			Content json.RawMessage
			Calls   []block `json:"tool_calls"`
			Result  string  `json:"tool_call_id"`
		}
	}
	if err := json.Unmarshal(body, &in); err != nil || len(in.Tools) == 0 || !bytes.Contains(in.Tools[0], []byte(`"properties":{"command"`)) {
		return Asked{}, errors.New("the body, or its tools, cannot be read")
	}
	a, open, last := Asked{Model: in.Model, Size: len(body)}, []string{}, "assistant"
	for _, b := range in.System {
		a.System = b.Text
	}
	for _, m := range in.Messages {
		parts := blocks(m.Content)
		switch m.Role {
		case "tool":
			parts = []block{{Result: m.Result, Content: m.Content}}
		case "assistant":
			if a.Replies++; last == "assistant" || len(open) > 0 {
				return a, errors.New("an assistant's message is out of turn")
			}
		}
		for _, b := range append(parts, m.Calls...) {
			switch {
			case b.Type == "thinking" && b.Signature != "signed", b.Type == "tool_use" && b.Input == nil, b.Result != "" && !slices.Contains(open, b.Result):
				return a, errors.New("a block is not valid: " + b.Type)
			case b.ID != "":
				open = append(open, b.ID)
			case b.Result != "":
				open, a.Results = slices.DeleteFunc(open, func(id string) bool { return id == b.Result }), append(a.Results, blocks(b.Content)[0].Text)
			case m.Role == "system":
				a.System = b.Text
			case m.Role == "user" && len(open) > 0:
				return a, errors.New("a tool call has no result")
			case m.Role == "user":
				a.Said = append(a.Said, b.Text)
			}
		}
		last = m.Role
	}
	if len(open) > 0 || last == "assistant" {
		return a, errors.New("the history does not end with the user or a tool's result")
	}
	return a, nil
}
