// Package access says who is calling and holds the one permission check.
//
// Features call it themselves, from their exported methods, so that no way
// into a feature can skip it. A role that is not in the table grants nothing.
package access

import (
	"slices"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
)

// Caller is a user acting within a team.
type Caller struct {
	UserID string
	TeamID string
	Role   Role
	// GrantID is the session or API token that the user came with.
	GrantID string
}

// Role is a member's standing in a team.
type Role string

// The roles that sign-in gives.
const (
	Owner  Role = "owner"
	Member Role = "member"
)

// Action is something that a caller may be allowed to do.
type Action struct {
	verb string
	// own and others are the roles that may do it to what is the caller's, and
	// to what is a teammate's.
	own, others []Role
}

var (
	everyone = []Role{Owner, Member}
	owners   = []Role{Owner}
)

// The actions. A shell uses its owner's credentials, so no role opens another's.
var (
	CreateWorkspace   = Action{"create workspaces", everyone, nil}
	ReadWorkspace     = Action{"see this workspace", everyone, everyone}
	UseWorkspace      = Action{"work in this workspace", everyone, nil}
	DeleteWorkspace   = Action{"delete this workspace", everyone, owners}
	StartWorkspace    = Action{"start this workspace", everyone, nil}
	StopWorkspace     = Action{"stop this workspace", everyone, owners}
	ReadSpend         = Action{"see these costs", everyone, owners}
	ManageAccount     = Action{"manage this account", everyone, nil}
	ManageCredentials = Action{"manage these credentials", everyone, nil}
	ReadAudit         = Action{"read this audit log", everyone, owners}
)

// Resource is what an action is done to.
type Resource struct {
	TeamID  string
	OwnerID string
}

// Own returns a resource that is the caller's.
func (c Caller) Own() Resource { return Resource{TeamID: c.TeamID, OwnerID: c.UserID} }

// Team returns a resource that is the whole team's.
func (c Caller) Team() Resource { return Resource{TeamID: c.TeamID} }

// Check returns nil if the caller may do that to the resource.
func (c Caller) Check(a Action, r Resource) error {
	if c.UserID == "" || c.TeamID != r.TeamID {
		return fault.New(fault.NotFound, "There is no such thing in this team.")
	}
	roles := a.others
	if r.OwnerID == c.UserID {
		roles = a.own
	}
	switch {
	case slices.Contains(roles, c.Role):
		return nil
	case len(roles) == 0:
		return fault.New(fault.Forbidden, "Only its owner may %s.", a.verb)
	default:
		return fault.New(fault.Forbidden, "Your role, %s, may not %s. Ask an owner of the team.", c.Role, a.verb)
	}
}
