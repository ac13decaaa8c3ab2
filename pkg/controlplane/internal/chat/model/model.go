// Package model is the one interface to language models, with an adapter for each API.
package model

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/protocol"
)

// API is a vendor's, with one user's key.
type API interface {
	// List returns the models that can hold a conversation, the newest first.
	List(ctx context.Context) ([]protocol.Model, error)
	// Reply makes one attempt. It calls stream for each piece of text, or of the model's thinking, as it comes.
	Reply(ctx context.Context, r Request, stream func(text string, thinking bool)) (Message, protocol.Usage, error)
}

// Config says how to reach an API.
type Config struct {
	// Title and KeyName are for errors.
	Title, KeyName string
	URL, Key       string
	HTTP           *http.Client
}

// Request is all that a model is told.
type Request struct {
	Model, System string
	Messages      []Message
	Tools         []Tool
}

// Tool is one that the model may call.
type Tool struct {
	Name, Description string
	Schema            json.RawMessage
}

// Message is the user's or the model's.
type Message struct {
	FromUser bool
	Text     string
	Calls    []Call
	// Thoughts are signed blocks that Anthropic wants back as they came.
	Thoughts []Thought
	// Cut says that the reply reached the model's limit on output.
	Cut bool
}

// Thought is a block of thinking, or one that has been redacted.
type Thought struct{ Text, Signature, Redacted string }

// Call is a use of a tool, with its result once there is one.
type Call struct {
	ID, Name, Arguments string
	Result              string
	Failed              bool
}

// input is the call's arguments as they can be sent back: an API refuses a history with broken ones.
func (c Call) input() json.RawMessage {
	if text := strings.TrimSpace(c.Arguments); strings.HasPrefix(text, "{") && json.Valid([]byte(text)) {
		return json.RawMessage(text)
	}
	return json.RawMessage("{}")
}

const maxCalls = 64 // in one reply

// ErrTooLong means that the request does not fit the model's context window.
var ErrTooLong = fault.New(fault.TooLarge, "The conversation does not fit the model's context window, even cut down. Choose a model with a larger one.")

var (
	tooLong = regexp.MustCompile(`(?i)context[_ ](length|window|limit|size)|prompt is too long|too many tokens`)
	noFunds = regexp.MustCompile(`insufficient_quota|credit balance`)
)

// explain turns a failure into a fault, which is transient if another try may work.
// reply is nil if none came. Of the vendor's words, only a 400's are shown, without the key.
func (c Config) explain(reply *http.Response, body string, cause error) error {
	if f, ok := errors.AsType[*fault.Error](cause); ok {
		return f
	}
	var status int
	if reply != nil {
		status = reply.StatusCode
	}
	switch {
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return fault.New(fault.Forbidden, "%s rejected %s. Replace it under Credentials, then send your message again.", c.Title, c.KeyName)
	case noFunds.MatchString(body):
		return fault.New(fault.Forbidden, "The account behind %s has run out of credit at %s.", c.KeyName, c.Title)
	case status == http.StatusTooManyRequests:
		f := fault.New(fault.RateLimited, "%s is limiting the requests of %s.", c.Title, c.KeyName)
		seconds, _ := strconv.ParseFloat(reply.Header.Get("Retry-After"), 64)
		f.RetryAfter = time.Duration(seconds * float64(time.Second))
		return f
	case status == http.StatusRequestEntityTooLarge || tooLong.MatchString(body):
		return ErrTooLong
	case status == http.StatusNotFound:
		return fault.New(fault.Invalid, "%s has no such model for %s. Choose another in the conversation's settings.", c.Title, c.KeyName)
	case status >= http.StatusBadRequest && status < http.StatusInternalServerError && status != http.StatusRequestTimeout:
		return fault.New(fault.Invalid, "%s refused the request: %.300s", c.Title, strings.ReplaceAll(body, c.Key, "[hidden]"))
	}
	return fault.New(fault.Upstream, "%s is overloaded, cannot be reached, or cut its reply short.", c.Title)
}
