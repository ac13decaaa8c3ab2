package protocol

import "time"

// TerminalTokenInput asks for a workspace JWT.
type TerminalTokenInput struct {
	WorkspaceID string `json:"workspaceId" maxLength:"64"`
}

// TerminalToken opens terminals in one workspace.
type TerminalToken struct {
	Token        string    `json:"token"`
	ExpiresAt    time.Time `json:"expiresAt"`
	ReadOnly     bool      `json:"readOnly,omitempty" doc:"It can only watch terminals that are open."`
	WorkspaceURL string    `json:"workspaceUrl" doc:"Add /shell?token=… and open it as a WebSocket."`
}

// Terminal is a shell that the agent keeps alive between connections.
type Terminal struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"createdAt"`
}

// TerminalInput renames a terminal.
type TerminalInput struct {
	Name string `json:"name" minLength:"1" maxLength:"64"`
}

// Types of text frame on a terminal WebSocket. Binary frames are raw terminal bytes.
const (
	FrameAttached = "attached"
	FrameExit     = "exit"
	FrameResize   = "resize"
	FrameAck      = "ack"
)

// Attached is the agent's first frame. The next Restore binary bytes redraw
// the screen, and output then continues from byte Offset. It is sent again if
// a viewer falls so far behind that it needs a redraw.
type Attached struct {
	Type     string `json:"type"`
	Terminal string `json:"terminal"`
	Offset   int64  `json:"offset"`
	Restore  int    `json:"restore"`
}

// Exit follows a shell's last output.
type Exit struct {
	Type string `json:"type"`
	Code int    `json:"code"`
}

// Resize tells the agent the viewer's size.
type Resize struct {
	Type string `json:"type"`
	Cols int    `json:"cols"`
	Rows int    `json:"rows"`
}

// Ack tells the agent that output up to byte Offset is drawn.
type Ack struct {
	Type   string `json:"type"`
	Offset int64  `json:"offset"`
}
