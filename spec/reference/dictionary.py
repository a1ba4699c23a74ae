"""description.md: the preset dictionary."""

LINES = rb"""
EDF Annotations Startdate X X X X -32768  32767   "kind":"edf","kind":"csv","kind":"raw","suffix":".
"segmented":true,"counter_rate":"counter_base":"counts":true,"per_frame":"skew":"initial":"mmHg","uV
""bandpass":["start":"stop":"ratio":"settings":"pack=entropy","lookahead","spline","sapa2","date":"2
0"time":#Age: #Sex: Female Male #Dx: #Rx: Unknown\n#Hx: Unknown\n#Sx: Unknown\n"i","ii","iii","avr",
"avl","avf","v1","v2","v3","v4","v5","v6"]"AVR","AVL","AVF",["I","II","III","aVR","aVL","aVF","V1","
V2","V3","V4","V5","V6"],"gain":1000,.mat 16+24 1000/mV 16 0 .dat 16 1000.0(0)/mV 16 0 .mat","format
":16,"offset":24}}], 12 500 5000\n 2 360 650000\r\n.dat 212 200 11 1024 0 MLII\r\n"original":"ECG{"r
ecord":{"name":"","rate":360,"segments":[{"frames":650000,"signals":{"count":1,"name":"MLII","units"
:"","gain":"baseline":1024,"resolution":11,"zero":1024,"low":-2047,"high":2047,"file":".dat","format
":212}}],"heading":{"comments":[""]},"exact":true},"promise":{}}"]}},"promise":{"algorithm":"beat","
max_error":"","rms":"","prd":5,"channels":[0]}}
"""

DICTIONARY = b"".join(LINES.splitlines())
