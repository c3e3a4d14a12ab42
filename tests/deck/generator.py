"""Small random decks, made of what kits and designers write. Each prints the voltages o1 to o3."""

import random
import re

OUTPUTS = ["o1", "o2", "o3"]
COMMENTS = ["* note", "* in C:\\kit\\", "$ note", "* .param a=9", "", "; r9 o1 0 1\n+ m=3"]
TAILS = ["", "", "", "", " ; a=9", " $ m=7", " $was=5", " // note", " ; D:\\"]


class Generator:
    """Every value stays positive, and every node has a resistor to ground, so that ngspice takes nearly every deck."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.files = {}

    def deck(self):
        rng, names, functions, subcircuits, blocks = self.rng, [], [], [], []
        for name in ("a", "b", "c", "d"):
            blocks.append([f".param {name}={self.value(names, functions, warm=True)}"])
            names.append(name)
            if rng.random() < 0.4:
                argument = rng.choice(["u", "w", "k"])
                body = self.expression([*names, argument], functions, 2)
                blocks.append([f".func f{name}({argument}) {{{argument}+{body}}}"])
                functions.append(f"f{name}")
        blocks.append([".param k=2 w=3 on=1 off=0"])
        blocks.append([f".model sheet r rsh={self.value(['k'], [])}"])
        for name in ("s1", "s2", "s3"):
            own = [f".param e={self.value([*names, 'w'], functions)}"]
            own += [f".model sheet r rsh={self.value(['w'], [])}"] * (rng.random() < 0.3)
            body = self.elements("p", [*names, "w", "e"], functions, subcircuits)
            blocks.append([f".subckt {name} p {rng.choice(['', 'params: ', 'params:'])}w=1.5", *own, *body, ".ends"])
            subcircuits.append(name)
        for node in OUTPUTS:
            lines = self.elements(node, [*names, "w"], functions, subcircuits)
            blocks.append([f"i{node} 0 {node} {{agauss(1,0.1,1)}}", *lines])
        rng.shuffle(blocks)
        lines = [line for index, block in enumerate(blocks) for line in self.placed(block, index)]
        control = [".control", "set numdgt=12", "op", f"print {' '.join(OUTPUTS)}", ".endc", ".end\n"]
        return "\n".join(["random deck", *lines, *control])

    def placed(self, block, index):
        """In the deck, in an included file, or in a library's section."""
        lines, way = [self.dressed(line) for line in block], self.rng.random()
        if way < 0.15:
            self.files[f"part{index}_inc"] = "\n".join([*lines, ""])
            return [f".include part{index}.inc"]
        if way < 0.3:
            self.files[f"part{index}_lib"] = "\n".join([".lib x", ".param k=9", ".endl", ".lib y", *lines, ".endl\n"])
            return [f".lib part{index}.lib y"]
        return lines

    def dressed(self, line):
        rng = self.rng
        if rng.random() < 0.15 and not line.startswith((".if", ".func", ".subckt")):
            joint = rng.choice(["\n+ ", "\n* note\n+ ", " \\\\\n", " ; note\n  + "])
            line = re.sub(r" (?=\w+=)", lambda _: joint, line, count=1)
        line = line.upper() if rng.random() < 0.1 else line
        return line + rng.choice(TAILS) + (f"\n{rng.choice(COMMENTS)}" if rng.random() < 0.15 else "")

    def elements(self, node, names, functions, subcircuits):
        rng = self.rng

        def element(number):
            name, kind, count = f"{node}{number}", rng.random(), rng.choice(["", "", "", " m=2", " m={k}"])
            if kind < 0.5 and subcircuits:
                given = f" {rng.choice(['', 'params:'])}w={self.value(['k', 'w'], [])}" * (rng.random() < 0.6)
                return f"x{name} {node} {rng.choice(subcircuits)}{given}{count}"
            if kind < 0.6:
                return f"r{name} {node} 0 sheet l={self.value(['k'], [])} w=1{count}"
            if kind < 0.7:
                return f"b{name} {node} 0 i=v({node})*agauss(0.5,0.02,1)/k"
            return f"r{name} {node} 0 {{{self.expression(names, functions, 2)}}} tc1=0.01{count}"

        lines = [f"r{node} {node} 0 10 tc1=0.01", element(1)]
        if rng.random() < 0.3:
            stray = rng.choice([[], [], [".option temp=60"], [".global o1"]])
            lines += [f".if ({rng.choice(['on', 'off', 'w > 2', 'k == 2 && off'])})", element(2), *stray]
            lines += [".else", element(3)] * (rng.random() < 0.5) + [".endif"]
        return lines

    def value(self, names, functions, warm=False):
        text = self.expression(names, functions, 2) + "+temper/100" * (warm and self.rng.random() < 0.08)
        return self.rng.choice(["{%s}", "'%s'", "{ %s }"]) % text

    def expression(self, names, functions, depth):
        rng = self.rng
        if depth == 0 or rng.random() < 0.2:
            return rng.choice([*names, *names, "2", "0.5", "1500m", "0.002k"])
        one, two = (self.expression(names, functions, depth - 1) for _ in range(2))
        forms = [f"{one}+{two}", f"{one} * {two}", f"({one})/({two})", f"sqrt({one})", f"max({one},{two})"]
        forms += [f"agauss({one},0.03,3)", f"gauss({one}, 0.02, k)", f"unif({one},0.05)", f"aunif(2,0.1)*{one}"]
        forms += [f"limit({one},0.01)", f"{one}+off*agauss(0,1,1)", f"(on?({one}):({two}))", f"({one})**2"]
        return rng.choice([*forms, *(f"{name}({one})" for name in functions)])
