// Package protocol holds what the control plane, the agent and API clients
// agree on: JSON bodies, token claims and terminal frames.
//
// Each message is declared once, here. The struct tags are its validation
// rules and its OpenAPI description. Old agents and clients must keep working,
// so a field may be added but never renamed, removed or made required.
package protocol

import "fmt"

// TeamHeader picks a team other than the caller's default.
const TeamHeader = "X-Berth-Team"

// List is one page of a collection.
type List[T any] struct {
	Items      []T     `json:"items"`
	NextCursor *string `json:"nextCursor" doc:"Pass as cursor for the next page; null on the last."`
}

// Problem is the body of every error reply (RFC 9457).
type Problem struct {
	Status int    `json:"status"`
	Title  string `json:"title"`
	Code   string `json:"code" doc:"Stable, for programs to switch on."`
	Detail string `json:"detail" doc:"What happened and what to do about it."`
}

func (p *Problem) Error() string {
	return fmt.Sprintf("%s (%s)", p.Detail, p.Code)
}
