// Code generated from shared.h by scripts/generate.sh. DO NOT EDIT.
package native

const (
	Abi              = 0x1
	StoreDual        = 0x0
	StoreOneLevel    = 0x1
	StoreTwoLevel    = 0x2
	StoreSelfLog     = 0x3
	StoreTrapLog     = 0x4
	StoreFenced      = 0x5
	StoreAny         = -0x1
	Traps            = 0x100
	Barriers         = 0x0
	HeaderBytes      = 0x8
	SizeBits         = 0x13
	SizeMask         = 0x7ffff
	LayoutBits       = 0x12
	LayoutMask       = 0x3ffff
	BytesLayout      = 0x1
	SlotsLayout      = 0x2
	SoftLayout       = 0x3
	WeakLayout       = 0x4
	EphemeronLayout  = 0x5
	PhantomLayout    = 0x6
	FirstLayout      = 0x7
	ShapeBytes       = 0x28
	BufferMax        = 0x10000
	ZeroingStep      = 0x4000
	CardShift        = 0x9
	CoarseShift      = 0xf
	CardDirty        = 0x1
	Protocol         = 0x1
	PageShift        = 0x15
	PageBytes        = 0x200000
	SmallMax         = 0x40000
	LargePrefix      = 0x8
	PageChunks       = 0x1000
	Young            = 0x0
	Old              = 0x1
	Colours          = 0x3
	Views            = 0x6
	PhaseTable       = 0x1
	PhaseOldShift    = 0x1
	PhaseOldMask     = 0xf
	PhaseOldWrap     = 0xc
	PhaseYoungShift  = 0x5
	PageFree         = 0x0
	PageSmall        = 0x1
	PageLarge        = 0x2
	PageRest         = 0x3
	PageKindMask     = 0x3
	PageAgeShift     = 0x2
	PageAgeMask      = 0x7
	PageBirthShift   = 0x5
	AgeOld           = 0x4
	Ages             = 0x5
	Candidate        = 0x0
	Kept             = 0x1
	Moving           = 0x2
	ChunkMoved       = 0x1
	ChunkStays       = 0x2
	ScanSimple       = 0x0
	ScanLong         = 0x1
	ScanSlotTail     = 0x2
	ScanWeak         = 0x3
	RosterGlobals    = 0x0
	RosterFinalizers = 0x1
	RosterNotices    = 0x2
	Rosters          = 0x3
	LinkHeld         = 0xffffffff
	LinkPinned       = 0xfffffffe
	RootClasses      = 0x20
	GateOpen         = 0x0
	GateClosing      = 0x1
	GateClosed       = 0x2
	BlockEntries     = 0xff
	EntryMarked      = 0x1
	StackLogged      = 0x2
	StackFree        = 0x3
	Stacks           = 0x4
	LogWords         = 0x2000
	LogBuffers       = 0x1000
	TableState       = 0x2
	Tables           = 0x3
	Detached         = 0x0
	Parked           = 0x1
	Running          = 0x2
	Asked            = 0x3
	StatusMask       = 0x3
	StatusBlockShift = 0x2
	StatusBlockBits  = 0x1f
	BackingHuge      = 0x0
	BackingHugetlb   = 0x1
	BackingSmall     = 0x2
	MessageBytes     = 0x200
	JournalLines     = 0x40
	Idle             = 0x0
	YoungMark        = 0x1
	YoungRelocate    = 0x2
	OldMark          = 0x3
	OldRelocate      = 0x4
	Refine           = 0x5
	Activities       = 0x6
	Magic            = 0x676364206865
	CodeOk           = 0x0
	CodeOutOfMemory  = 0x1
	CodeBadArgument  = 0x2
	CodeLimit        = 0x3
	CodeSystem       = 0x4
	CodeMismatch     = 0x5
	CodeBroken       = 0x6
)

type Thread struct {
	BadMask      uint64
	Top          uint64
	Limit        uint64
	OldEnd       uint64
	OldView      uint64
	Span         uint64
	YoungMask    uint64
	Cards        uint64
	Coarse       uint64
	RootTop      uint64
	RootLimit    uint64
	RootBase     uint64
	ValueMask    uint64
	ValueMatch   uint64
	Shapes       uint64
	Log          uint64
	LogEnd       uint64
	StoreBarrier int64
}
type Page struct {
	Word       uint64
	First      uint32
	Count      uint32
	Trimmed    uint32
	Huge       uint32
	Forwarding [2]uint32
	Pins       uint64
}
type Chunk struct {
	Words uint64
	To    uint64
}
type Forwarding struct {
	State     uint32
	Readers   uint32
	Stays     uint32
	InPlace   uint32
	Age       uint32
	Page      uint32
	LiveBytes uint64
	Present   [64]uint64
	Rank      [64]uint16
}
type Shape struct {
	Layout    uint64
	Map       uint64
	HeadBytes uint64
	LongMap   uint32
	Name      uint32
	Scan      uint64
}
type Roster struct {
	Made  uint64
	Free  uint64
	Queue uint64
}
type Roots struct {
	Base      uint64
	Bytes     uint64
	Depth     uint64
	Committed uint64
	User      uint32
	Next      uint32
}
type Block struct {
	Next    uint32
	Count   uint32
	Entries [255]uint64
}
type Mutator struct {
	Fast        Thread
	Status      uint64
	SlowLoads   uint64
	Traps       uint64
	CopiedBytes uint64
	Tid         uint32
	FirstLog    uint32
	Cpu         uint64
	Name        [16]uint8
	Phase       uint64
	BufferEnd   uint64
	Unzeroed    uint64
	BufferBytes uint64
	Blocks      [2]uint32
	LogSpill    [2]uint64
	Heap        uint64
	Views       [2]uint64
	OneBehind   uint64
	Crowded     uint64
	OwnRoots    uint64
	Roots       uint64
	Hashes      uint64
	Spare       [7]uint64
}
type Geometry struct {
	ControlBytes   uint64
	Span           uint64
	Shift          uint64
	MaxBytes       uint64
	ReserveBytes   uint64
	CarefulBytes   uint64
	MaxThreads     uint64
	MaxGlobals     uint64
	MaxBlocks      uint64
	PoolBytes      uint64
	ArenaBytes     uint64
	MaxRootStacks  uint64
	RootStackBytes uint64
	RootAreaBytes  uint64
	Backing        uint64
	Stress         uint64
	StoreBarrier   uint64
	Traps          uint64
	Mutators       uint64
	Pages          uint64
	Taken          uint64
	Committed      uint64
	Shapes         uint64
	Pool           uint64
	Marks          uint64
	Blocks         uint64
	Logs           uint64
	Live           uint64
	Summaries      uint64
	RootStacks     uint64
	RootArea       uint64
	Journal        uint64
	RosterSlots    [3]uint64
	RosterLinks    [3]uint64
	Arenas         [2]uint64
	Cards          [3]uint64
	Coarse         [3]uint64
}
type Counters struct {
	YoungCycles          uint64
	OldCycles            uint64
	YoungNs              uint64
	OldNs                uint64
	RelocatedBytes       uint64
	PromotedBytes        uint64
	AllocatedBytes       uint64
	LiveBytes            uint64
	UsedBytes            uint64
	CommittedBytes       uint64
	HugeBytes            uint64
	MetadataBytes        uint64
	WeakCleared          uint64
	Finalizable          uint64
	Stalls               uint64
	StallNs              uint64
	LongestStallNs       uint64
	YoungCyclesDuringOld uint64
	OverlappedCycles     uint64
	Checkpoints          uint64
	RememberedNs         uint64
	RefineNs             uint64
	KeptPages            uint64
	Holds                uint64
	HoldNs               uint64
	LongestHoldNs        uint64
	VerifiedCycles       uint64
}
type Event struct {
	Count    uint32
	Sleepers uint32
}
type Line struct {
	Warning uint8
	Text    [255]uint8
}
type Control struct {
	Magic         uint64
	Activity      uint64
	Geometry      Geometry
	HostAddress   uint64
	ValueMask     uint64
	ValueMatch    uint64
	Phase         uint64
	Pending       uint32
	Threads       uint32
	Moving        [2]uint32
	Holding       uint64
	HeldPhase     uint64
	Gates         [2]uint32
	Careful       uint64
	PromotedLive  uint32
	Resting       uint32
	Capacity      uint64
	Promised      uint64
	Cursors       [5][2]uint64
	RingAt        uint64
	CommitBelow   uint64
	Refused       uint32
	CommitWanted  uint32
	Bell          Event
	Need          uint64
	FullsWanted   uint64
	FullsBegun    uint64
	FullsDone     uint64
	VerdictFull   uint64
	VerdictRoom   uint64
	Progress      Event
	ViewsWanted   uint32
	ViewsOpen     uint32
	ViewsErrno    uint32
	Populating    uint32
	Closing       uint32
	AgentBell     Event
	AgentDone     Event
	Padding       uint32
	Stacks        [4]uint64
	Waiting       [4]uint64
	Blocks        uint64
	Shapes        uint64
	PoolUsed      uint64
	Logs          uint64
	LogBell       Event
	Rosters       [3]Roster
	RootStacks    uint64
	RootAreaUsed  uint64
	FreeRoots     [32]uint64
	JournalWanted uint64
	LinesWritten  uint64
	LinesRead     uint64
	JournalBell   Event
	Counters      Counters
	Broken        uint64
	BrokenWhy     [512]uint8
}
