package protocol

import "time"

// Kinds of credential.
const (
	KindHetzner  = "hetzner"
	KindVariable = "variable"
)

// CredentialInput creates or replaces a credential.
type CredentialInput struct {
	Kind  string `json:"kind" enum:"hetzner,variable"`
	Value string `json:"value" maxLength:"16384" doc:"Surrounding whitespace is dropped."`
}

// Credential describes a stored credential. Its value is never returned.
type Credential struct {
	Name      string    `json:"name"`
	Kind      string    `json:"kind" enum:"hetzner,variable"`
	CreatedAt time.Time `json:"createdAt"`
	UpdatedAt time.Time `json:"updatedAt"`
}
