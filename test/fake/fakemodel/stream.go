package fakemodel

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

type sender struct{ w http.ResponseWriter }

func (s sender) send(event, format string, args ...any) {
	for i, arg := range args {
		if text, ok := arg.(string); ok {
			args[i], _ = json.Marshal(text)
		}
	}
	if event != "" {
		fmt.Fprintf(s.w, "event: %s\n", event)
	}
	fmt.Fprintf(s.w, "data: "+format+"\n\n", args...)
	_ = http.NewResponseController(s.w).Flush()
}

// words sends a reply's text, and reports whether the stream goes on.
func (r Reply) words(send func(string), fail func()) bool {
	for i, word := range strings.SplitAfter(r.Text, " ") {
		if send(word); i == 0 && r.Pause != nil {
			r.Pause()
		}
	}
	if r.Fault == "midstream" {
		fail()
	}
	return r.Fault == ""
}

// fragments splits arguments at places that mean nothing in JSON.
func fragments(arguments string) (all []string) {
	for part := range slices.Chunk([]rune(arguments), 7) {
		all = append(all, string(part))
	}
	return all
}

func streamOpenAI(s sender, r Reply, step int) {
	delta := func(fields string, args ...any) {
		s.send("", `{"id":"c","object":"chat.completion.chunk","choices":[{"index":0,"finish_reason":null,"delta":{`+fields+`}}]}`, args...)
	}
	delta(`"role":"assistant","content":"","reasoning_content":%s`, r.Thinking)
	if !r.words(func(word string) { delta(`"content":%s`, word) }, func() { s.send("", `{"error":{"type":"server_error","message":"Sorry."}}`) }) {
		return
	}
	// The calls' fragments are interleaved, which their indexes allow.
	for n, more := 0, true; more; n++ {
		more = false
		for i, call := range slices.Collect(slices.Chunk(r.Calls, 2)) {
			if n == 0 {
				delta(`"tool_calls":[{"index":%d,"id":"call_%d_%[1]d","type":"function","function":{"name":%[3]s,"arguments":""}}]`, i, step, call[0])
			}
			if parts := fragments(call[1]); n < len(parts) {
				delta(`"tool_calls":[{"index":%d,"function":{"arguments":%s}}]`, i, parts[n])
				more = true
			}
		}
	}
	s.send("", `{"choices":[{"index":0,"delta":{},"finish_reason":%s}]}`, map[bool]string{true: "tool_calls", false: "stop"}[len(r.Calls) > 0])
	s.send("", `{"choices":[],"usage":{"prompt_tokens":100,"completion_tokens":10,"total_tokens":110}}`)
	s.send("", "[DONE]")
}

func streamAnthropic(s sender, r Reply, step int) {
	send := func(event, fields string, args ...any) { s.send(event, `{"type":"`+event+`"`+fields+"}", args...) }
	index := 0
	part := func(kind, fields string, args ...any) {
		if send("content_block_"+kind, fmt.Sprint(`,"index":`, index)+fields, args...); kind == "stop" {
			index++
		}
	}
	send("message_start", `,"message":{"id":"m","type":"message","role":"assistant","content":[],"usage":{"input_tokens":40,"cache_read_input_tokens":60,"output_tokens":1}}`)
	send("ping", "")
	if r.Thinking != "" {
		part("start", `,"content_block":{"type":"thinking","thinking":""}`)
		part("delta", `,"delta":{"type":"thinking_delta","thinking":%s}`, r.Thinking)
		part("delta", `,"delta":{"type":"signature_delta","signature":"signed"}`)
		part("stop", "")
	}
	part("start", `,"content_block":{"type":"text","text":""}`)
	if !r.words(func(word string) { part("delta", `,"delta":{"type":"text_delta","text":%s}`, word) },
		func() { send("error", `,"error":{"type":"overloaded_error","message":"Overloaded"}`) }) {
		return
	}
	part("stop", "")
	for call := range slices.Chunk(r.Calls, 2) {
		part("start", `,"content_block":{"type":"tool_use","id":"toolu_%d_%d","name":%s,"input":{}}`, step, index, call[0])
		for _, fragment := range fragments(call[1]) {
			part("delta", `,"delta":{"type":"input_json_delta","partial_json":%s}`, fragment)
		}
		part("stop", "")
	}
	send("message_delta", `,"delta":{"stop_reason":%s},"usage":{"output_tokens":10}`, map[bool]string{true: "tool_use", false: "end_turn"}[len(r.Calls) > 0])
	send("message_stop", "")
}
